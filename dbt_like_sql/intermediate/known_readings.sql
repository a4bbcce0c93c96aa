with vehicles as (
    select distinct vehicle_id, vehicle from {{ ref('known_contracts') }}
),

services as (
    select "row"
    from {{ ref('int_claims') }}
    inner join {{ ref('known_contracts') }} using (contract_id)
    where kind = 'service_plan'
),

sourced as (
    select
        vehicle_id,
        date,
        days,
        odometer,
        case
            when "table" = 'contracts' then 1
            when "table" = 'odometer' then 2
            when "row" in (select "row" from services) then 3
            else 4
        end as source_rank
    from {{ ref('int_readings') }}
    where verdict = 'kept' and days > 0
)

select
    vehicle,
    date,
    (days + 0.5::double) / 365.25 as age,
    max(odometer) as odometer,
    ['sale', 'odometer', 'service', 'claim'][min(source_rank)] as source
from sourced
inner join vehicles using (vehicle_id)
group by vehicle, date, days
order by vehicle, date
