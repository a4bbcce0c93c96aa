select
    "row",
    claim_id,
    contract_id,
    loss_date::date as loss_date,
    -- Some ledgers write a recovery with a minus sign, and some without.
    if(claim_type = 'recovery', -abs(amount::decimal(18, 4)), amount::decimal(18, 4)) as amount,
    coalesce(report_date, loss_date)::date as report_date,
    paid_date::date as paid_date,
    odometer::double as odometer,
    component,
    invoiced::decimal(18, 4) as invoiced,
    vehicle_id,
    status,
    claim_type,
    entry_date::date as entry_date,
    as_at_date::date as as_at_date,
    tracks_payment,
    unreadable,
    unreadable_columns,
    other
from {{ ref('raw_claims') }}
