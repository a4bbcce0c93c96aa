with chart (name, account) as (
    values
        ('unearned_premium', {{ setting('accounts.chart.unearned_premium') }}),
        ('additional_reserve', {{ setting('accounts.chart.additional_reserve') }}),
        ('claims_liability', {{ setting('accounts.chart.claims_liability') }}),
        ('warranty_provision', {{ setting('accounts.chart.warranty_provision') }}),
        ('claim_expenses', {{ setting('accounts.chart.claim_expenses') }}),
        ('deferred_commission', {{ setting('accounts.chart.deferred_commission') }}),
        ('premium_receivable', {{ setting('accounts.chart.premium_receivable') }}),
        ('commission_payable', {{ setting('accounts.chart.commission_payable') }}),
        ('cash', {{ setting('accounts.chart.cash') }}),
        ('earned_premium', {{ setting('accounts.chart.earned_premium') }}),
        ('claims_incurred', {{ setting('accounts.chart.claims_incurred') }}),
        ('claim_handling', {{ setting('accounts.chart.claim_handling') }}),
        ('commission_expense', {{ setting('accounts.chart.commission_expense') }}),
        ('reserve_expense', {{ setting('accounts.chart.reserve_expense') }}),
        ('warranty_expense', {{ setting('accounts.chart.warranty_expense') }}),
        ('finance_cost', {{ setting('accounts.chart.finance_cost') }}),
        ('retained_earnings', {{ setting('accounts.chart.retained_earnings') }})
),

postings (position, account, line, contra, narrative) as (
    values
        (1, 'unearned_premium', 'restatement', 'retained_earnings', 'Unearned premium restated'),
        (2, 'unearned_premium', 'written', 'premium_receivable', 'Premium written'),
        (3, 'unearned_premium', 'refunds', 'premium_receivable', 'Premium refunded'),
        (4, 'unearned_premium', 'earned', 'earned_premium', 'Premium earned'),
        (5, 'additional_reserve', 'restatement', 'retained_earnings', 'Additional reserve restated'),
        (6, 'additional_reserve', 'change', 'reserve_expense', 'Change in the additional reserve'),
        (7, 'claims_liability', 'restatement', 'retained_earnings', 'Claims liability restated'),
        (8, 'claims_liability', 'incurred this period', 'claims_incurred', 'Claims incurred'),
        (9, 'claims_liability', 'change on earlier periods', 'claims_incurred',
            'Change in claims of earlier periods'),
        (10, 'claims_liability', 'paid', 'cash', 'Claims paid'),
        (11, 'warranty_provision', 'restatement', 'retained_earnings', 'Warranty provision restated'),
        (12, 'warranty_provision', 'issued', 'warranty_expense', 'Warranties issued'),
        (13, 'warranty_provision', 'paid', 'cash', 'Warranty claims paid'),
        (14, 'warranty_provision', 'unwinding', 'finance_cost', 'Unwinding of discount'),
        (15, 'warranty_provision', 'change on warranties already issued', 'warranty_expense',
            'Change on warranties already issued'),
        (16, 'claim_expenses', 'restatement', 'retained_earnings', 'Claim expenses restated'),
        (17, 'claim_expenses', 'change', 'claim_handling', 'Change in claim expenses provided'),
        (18, 'deferred_commission', 'restatement', 'retained_earnings', 'Deferred commission restated'),
        (19, 'deferred_commission', 'deferred', 'commission_payable', 'Commission deferred'),
        (20, 'deferred_commission', 'clawed back', 'commission_payable', 'Commission clawed back'),
        (21, 'deferred_commission', 'amortised', 'commission_expense', 'Commission amortised'),
        (22, 'deferred_commission', 'written off', 'commission_expense', 'Commission written off')
),

-- Deferred commission is the one asset. A rise in any other account is a credit to it.
entries as (
    select
        (row_number() over (order by product, position))::integer as entry,
        product,
        if((amount > 0) = (account = 'deferred_commission'), [account, contra], [contra, account])
            as debited_and_credited,
        abs(amount) as amount,
        concat(narrative, ', ', quarter_name({{ valuation_date() }}, {{ setting('calendar.year_end_month') }})) as description
    from {{ ref('roll_forward') }}
    inner join postings using (account, line)
    where product <> 'ALL' and amount <> 0
)

select
    product,
    account,
    if(side = 1, amount, 0) as debit,
    if(side = 2, amount, 0) as credit,
    description,
    entry
from entries
cross join (values (1), (2)) as sides (side)
inner join chart on name = debited_and_credited[side]
order by entry, side
