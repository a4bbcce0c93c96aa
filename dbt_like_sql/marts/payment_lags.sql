with payments as (
    select product, claims.amount, staged.paid_date - claims.loss_date as days
    from {{ ref('int_claims') }} as claims
    inner join {{ ref('stg_claims') }} as staged using ("row")
    inner join {{ ref('known_contracts') }} as contracts
        on contracts.contract_id = claims.contract_id
    where verdict = 'kept'
        and claims.amount > 0
        and is_in_year_to(staged.paid_date, {{ valuation_date() }})
)

select
    coalesce(payments.product, 'ALL') as product,
    count(*) as payments,
    sum(amount)::double as paid,
    sum(exact(amount) * greatest(days, 0))::double / paid as mean_days
from payments
group by rollup (payments.product)
having count(*) > 0
order by payments.product nulls last
