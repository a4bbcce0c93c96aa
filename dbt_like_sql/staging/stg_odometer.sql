select
    "row",
    vehicle_id,
    date::date as date,
    odometer::double as odometer,
    unreadable,
    unreadable_columns,
    other
from {{ ref('raw_odometer') }}
