with sold as (
    select product, count(*) as contracts
    from {{ ref('int_contracts') }}
    where verdict = 'kept'
    group by product
)

select
    product,
    kind,
    contracts,
    term_months,
    term_usage,
    coalesce(term_from, 'in_service') as term_from,
    base_months,
    base_usage,
    deductible,
    claim_limit,
    service_months,
    service_usage
from {{ ref('stg_products') }}
inner join {{ ref('int_products') }} using ("row")
inner join sold using (product)
where verdict = 'kept'
order by product
