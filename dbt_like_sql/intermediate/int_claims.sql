with readings as not materialized (
    select "table", "row", vehicle_id, date, odometer
    from {{ ref('int_readings') }}
    where verdict = 'kept'
),

losses as (
    select distinct vehicle_id, loss_date as date
    from {{ ref('int_claim_lines') }}
    where verdict = 'kept' and claim_type = 'covered'
),

read_that_day as (
    select vehicle_id, date, min(odometer) as lowest, max(odometer) as highest
    from readings
    semi join losses using (vehicle_id, date)
    group by all
),

-- An as-of join sorts both its sides, so it is kept for the few losses with no reading of their day.
unread as (
    from losses anti join read_that_day using (vehicle_id, date)
),

days_read as (
    select vehicle_id, date, min(odometer) as lowest, max(odometer) as highest
    from readings
    semi join unread using (vehicle_id)
    group by all
),

-- Readings on either side bound the odometer at a loss, whether or not the claim has its own.
bounds as (
    from read_that_day
    union all
    select unread.vehicle_id, unread.date, earlier.lowest, later.highest
    from unread
    asof left join days_read as earlier
        on earlier.vehicle_id = unread.vehicle_id and earlier.date <= unread.date
    asof left join days_read as later
        on later.vehicle_id = unread.vehicle_id and later.date >= unread.date
),

contracts as (
    select
        contracts.*,
        if(sale_date > in_service_date, readings.odometer, coalesce(readings.odometer, 0)) as at_sale,
        coalesce(end_odometer, term_usage + if(usage_from = 'sale', at_sale, 0)) as usage_limit,
        in_service_source not in ('stated', 'vehicle') as is_guessed
    from {{ ref('int_contracts') }} as contracts
    left join readings on readings."table" = 'contracts' and readings."row" = contracts."row"
    where verdict = 'kept'
),

placed as (
    select
        lines."row",
        contract_id,
        kind,
        loss_date,
        amount,
        powertrain and coalesce(powertrain_months, powertrain_usage) is not null as has_own_warranty,
        if(has_own_warranty, powertrain_end_date, base_end_date) as makers_end_date,
        if(has_own_warranty, powertrain_usage, base_usage) as makers_usage,
        (makers_end_date is not null or makers_usage is not null)
            and (makers_end_date is null or loss_date < makers_end_date)
            and (makers_usage is null or highest < makers_usage) as in_makers_warranty,
        -- A limit that counts from a guessed date rejects nothing: the claim corrects the limit.
        case
            when is_guessed and loss_date > term_end_date and term_from = 'in_service'
                and end_date is null then 'term'
            when is_guessed and in_makers_warranty and makers_end_date is not null
                then if(has_own_warranty, 'powertrain', 'base')
        end as disproves,
        case
            when loss_date < {{ setting('claims_from') }}::date then 'before_claims_from'
            when loss_date < greatest(sale_date, in_service_date) then 'before_sale'
            when loss_date < cover_start_date
                or (wait_usage > 0 and highest < at_sale + wait_usage) then 'in_waiting_period'
            when loss_date > term_end_date and disproves is distinct from 'term' then 'after_term'
            when loss_date > cancel_date then 'after_cancellation'
            when lowest > usage_limit then 'beyond_usage_limit'
            when in_makers_warranty and disproves is null
                then if(has_own_warranty, 'in_powertrain_warranty', 'in_base_warranty')
        end as outside
    from {{ ref('int_claim_lines') }} as lines
    inner join contracts using (contract_id)
    left join bounds on bounds.vehicle_id = lines.vehicle_id and bounds.date = loss_date
    where lines.verdict = 'kept' and claim_type = 'covered'
),

judged as (
    select
        "row",
        disproves,
        case
            when outside is not null then outside
            when sum(amount) over claim < 0 then 'net_recovery'
            when sum(amount) over claim = 0 and kind = 'warranty' then 'nil_claim'
            else 'kept'
        end as verdict
    from placed
    window claim as (partition by contract_id, loss_date, outside)
)

select
    lines."row",
    coalesce(judged.verdict, lines.verdict) as verdict,
    claim_id,
    contract_id,
    loss_date,
    report_date,
    amount,
    invoiced,
    outstanding,
    readings.odometer,
    component,
    powertrain,
    claim_type,
    disproves
from {{ ref('int_claim_lines') }} as lines
left join judged using ("row")
left join readings on readings."table" = 'claims' and readings."row" = lines."row"
order by lines."row"
