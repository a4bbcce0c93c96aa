with sale_readings as (
    select "row", odometer
    from {{ ref('int_readings') }}
    where "table" = 'contracts' and verdict = 'kept'
),

claimed as (
    select
        contract_id,
        sum(amount) filter (claim_type = 'covered') as covered_cost,
        sum(amount) filter (
            list_contains({{ setting('cleaning.forecast_claim_types') }}::text[], claim_type)
            and (loss_date < {{ setting('claims_from') }}::date) is not true
        ) as goodwill_cost,
        max(loss_date) filter (claim_type = 'covered') as last_loss,
        max(loss_date) filter (disproves = 'term') as term_lasted_to,
        min(loss_date) filter (disproves = 'base') as base_ended_by,
        min(loss_date) filter (disproves = 'powertrain') as powertrain_ended_by
    from {{ ref('int_claims') }}
    where verdict = 'kept'
    group by contract_id
),

-- Numbered apart, since a window copies every column that it is given.
numbers as (
    select
        "row",
        (row_number() over (order by contract_id) - 1)::integer as contract,
        (dense_rank() over (order by vehicle_id) - 1)::integer as vehicle
    from {{ ref('int_contracts') }}
    where verdict = 'kept'
),

products as (
    select product, (row_number() over (order by product) - 1)::integer as product_index
    from (select distinct product from {{ ref('int_contracts') }} where verdict = 'kept')
),

contracts as (
    select
        contracts.*,
        contract,
        vehicle,
        product_index,
        claimed.* exclude (contract_id),
        sale_readings.odometer as credible_odometer,
        -- A printed odometer is a distance from the sale only where the odometer then is known.
        coalesce(usage_from = 'sale' and end_odometer > credible_odometer, false) as prints_distance
    from {{ ref('int_contracts') }} as contracts
    left join numbers using ("row")
    left join products using (product)
    left join sale_readings using ("row")
    left join claimed using (contract_id)
    where verdict = 'kept'
)

select
    contract,
    contract_id,
    vehicle,
    vehicle_id,
    product,
    product_index,
    kind,
    in_service_date,
    in_service_source,
    model_year,
    sale_date,
    cancel_date,
    credible_odometer as sale_odometer,
    premium,
    commission,
    admin_fee,
    refund,
    term_months,
    coalesce(end_odometer - if(prints_distance, credible_odometer, 0), term_usage) as term_usage,
    term_from,
    if(end_odometer is null or prints_distance, usage_from, 'zero') as usage_from,
    wait_usage,
    base_months,
    base_usage,
    powertrain_months,
    powertrain_usage,
    deductible,
    claim_limit,
    aggregate_limit,
    service_months,
    service_usage,
    years_between(in_service_date, sale_date) as sale_age,
    years_between(in_service_date, {{ valuation_date() }} + 1) as valuation_age,
    years_between(in_service_date, cover_start_date) as start_age,
    years_between(in_service_date, coalesce(base_ended_by, base_end_date)) as base_age,
    years_between(in_service_date, coalesce(powertrain_ended_by, powertrain_end_date))
        as powertrain_age,
    years_between(in_service_date, coalesce(term_lasted_to + 1, term_end_date)) as term_age,
    years_between(in_service_date, cancel_date) as cancel_age,
    if(covered_cost >= aggregate_limit, years_between(in_service_date, last_loss + 1), null)
        as exhausted_age,
    goodwill_cost::decimal(18, 4) as goodwill_cost,
    factors
from contracts
order by contract
