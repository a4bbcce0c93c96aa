with latest_year as (
    select
        "by",
        segment,
        credibility,
        accounts.net_written - future_refunds as premium_kept,
        coalesce(
            underlying_cost + goodwill,
            paid + coalesce(outstanding, 0) + future_cost
        ) + ibnr + unobserved_claims as cost,
        1 + inflation as growth,
        valuation_age - sale_age as years_since_sale
    from {{ ref('contract_segments') }}
    inner join {{ ref('known_contracts') }} as contracts using (contract)
    inner join {{ ref('contract_liabilities') }} as accounts using (contract_id)
    inner join {{ ref('product_methods') }} as methods on methods.product = contracts.product
    where is_in_year_to(sale_date, {{ valuation_date() }})
),

totals as (
    select
        "by",
        segment,
        count(*) as contracts,
        sum(exact(premium_kept))::double as premium,
        sum(exact(cost * growth ** years_since_sale))::double / count(*) as expected_cost,
        (sum(exact(cost)) filter (premium_kept is not null))::double as priced_cost,
        (sum(exact(cost * growth)) filter (premium_kept is not null))::double as trended_cost,
        if(segment is null, 1, max(credibility)) as credibility
    from latest_year
    group by "by", rollup (segment)
)

select
    "by",
    coalesce(segment, 'ALL') as segment,
    contracts,
    premium,
    expected_cost,
    share_of(trended_cost, priced_cost) - 1 as trend,
    share_of(trended_cost, premium) as loss_ratio,
    credibility,
    {{ setting('reporting.target_loss_ratio') }}::double as target_loss_ratio,
    loss_ratio / target_loss_ratio - 1 as indicated_change
from totals
order by "by" != 'product', "by", totals.segment nulls last
