select
    "row",
    claim_id,
    contract_id,
    loss_date::date as loss_date,
    amount::decimal(18, 4) as amount,
    coalesce(report_date, loss_date)::date as report_date,
    paid_date::date as paid_date,
    odometer::double as odometer,
    component,
    invoiced::decimal(18, 4) as invoiced,
    tracks_payment,
    unreadable,
    unreadable_columns,
    other
from {{ ref('raw_claims') }}
