-- Times are whole hours from the valuation date, so that sums are exact on any number of threads.
with windows as (
    select contract, starts, ends, paths, count(*) as alike
    from {{ ref('cover_windows') }}
    where starts < ends
    group by contract, starts, ends, paths
),

spans as (
    select
        contract,
        quarter,
        paths,
        alike * (least(ends, closes) - greatest(starts, opens)) as hours,
        least(ends, closes) + greatest(starts, opens) as twice_middle
    from windows
    inner join {{ ref('panel_quarters') }} on starts < closes and ends > opens
),

on_risk as (
    select
        contract,
        quarter,
        sum(hours) / paths as hours,
        sum(hours * twice_middle) / sum(hours) / 2 as middle
    from spans
    group by contract, quarter, paths
),

losses as (
    select contract, quarter, count(*) as claims, sum(exact(amount)) as cost
    from {{ ref('panel_claims') }}
    group by contract, quarter
)

select
    contract::integer as contract,
    quarter::smallint as quarter,
    (coalesce(middle, (opens + closes) / 2) / 8766)::float as years,
    -- A claim proves a day on risk, even where every path of usage says otherwise.
    (greatest(hours, 24 * claims) / 8766)::float as on_risk,
    coalesce(claims, 0)::smallint as claims,
    coalesce(cost, 0)::double as cost
from on_risk
full join losses using (contract, quarter)
inner join {{ ref('panel_quarters') }} using (quarter)
order by contract, quarter
