with best_estimates as (
    select
        coalesce(reserved.product, 'ALL') as product,
        count(*) as contracts,
        count(*) filter (term_age > valuation_age and cancel_date is null) as contracts_in_term,
        sum(exact(expected_claims)) as expected_claims,
        sum(exact(expected_cost)) as expected_cost,
        sum(exact(present_value)) as present_value
    from {{ ref('contract_reserves') }} as reserved
    inner join {{ ref('known_contracts') }} using (contract_id)
    group by rollup (reserved.product)
),

methods as (
    select
        coalesce(selected.product, 'ALL') as product,
        string_agg(distinct method, ' + ' order by method) as method
    from {{ ref('product_methods') }} as selected
    group by rollup (selected.product)
),

distributions as (
    select product, list(present_value order by present_value) as ordered
    from {{ ref('scenarios') }}
    group by product
),

adjustments as (
    select
        coalesce(overrides.product, 'ALL') as product,
        sum(exact(overrides.present_value) - best_estimates.present_value) as adjustment,
        string_agg(distinct owner, '; ' order by owner) as override_owner,
        string_agg(distinct reason, '; ' order by reason) as override_reason
    from {{ ref('overrides') }} as overrides
    inner join best_estimates using (product)
    group by rollup (overrides.product)
)

select
    product,
    method,
    contracts,
    expected_claims::double as expected_claims,
    expected_cost::double as expected_cost,
    present_value::double as present_value,
    list_stddev_samp(ordered) as sd,
    value_at_risk(ordered, 0.05) as p05,
    value_at_risk(ordered, 0.5) as p50,
    value_at_risk(ordered, 0.95) as p95,
    value_at_risk(ordered, 0.995) as var_995,
    tail_value_at_risk(ordered, 0.995) as tvar_995,
    contracts_in_term,
    (present_value + coalesce(adjustment, 0))::double as booked,
    override_owner,
    override_reason
from best_estimates
inner join methods using (product)
left join distributions using (product)
left join adjustments using (product)
order by product = 'ALL', product
