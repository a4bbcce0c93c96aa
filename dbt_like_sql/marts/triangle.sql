with contracts as (
    select
        contract,
        unnest([product, 'ALL']) as product,
        quarter_start(sale_date, {{ valuation_date() }}) as origin
    from {{ ref('known_contracts') }}
),

cohorts as (
    select product, origin, count(*) as contracts
    from contracts
    group by product, origin
),

-- A quarter with no claim gets its row, so that no reader takes a zero for a gap.
cells as (
    select
        product,
        origin,
        contracts,
        unnest(range(quarters_before(origin, {{ valuation_date() }}) + 1)) as lag
    from cohorts
),

losses as (
    select
        product,
        origin,
        date_diff('month', origin, loss_date) // 3 as lag,
        count(*) as claims,
        sum(amount) as cost
    from {{ ref('known_claims') }}
    inner join contracts using (contract)
    group by all
)

select
    product,
    origin,
    last_day(add_months(origin, 3 * lag + 2)) as valuation,
    (lag + 1)::integer as development_quarter,
    contracts,
    coalesce(claims, 0) as claims,
    coalesce(cost, 0)::decimal(38, 4) as cost
from cells
left join losses using (product, origin, lag)
order by product, origin, valuation
