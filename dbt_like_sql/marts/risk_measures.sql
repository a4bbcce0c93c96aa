with outcomes as (
    select product, 'run_off' as horizon, present_value as outcome from {{ ref('scenarios') }}
    union all
    select product, 'one_year', one_year from {{ ref('scenarios') }}
),

distributions as (
    select product, horizon, list(outcome order by outcome) as ordered
    from outcomes
    group by product, horizon
),

levels as (
    select distinct unnest({{ setting('valuation.levels') }}::double[]) as level
)

select
    product,
    horizon,
    level,
    list_avg(ordered) as mean,
    value_at_risk(ordered, level) as var,
    tail_value_at_risk(ordered, level) as tvar
from distributions
cross join levels
order by product = 'ALL', product, horizon desc, level
