with copies as (
    select
        products.*,
        terms_are_invalid(products) as invalid_terms,
        row_number() over (
            partition by
                product, kind, term_months, term_usage, term_from, base_months, base_usage,
                deductible, claim_limit, service_months, service_usage
            order by "row"
        ) as copy
    from {{ ref('stg_products') }} as products
)

select
    "row",
    case
        when unreadable is not null then 'unreadable'
        when product is null or kind is null then 'missing_value'
        when copy > 1 then 'duplicate'
        when count(*) filter (copy = 1) over (partition by product) > 1 then 'conflicting_duplicate'
        when product = 'ALL' then 'reserved_name'
        when invalid_terms then 'invalid_terms'
        else 'kept'
    end as verdict
from copies
order by "row"
