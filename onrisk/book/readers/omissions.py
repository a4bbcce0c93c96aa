"""What happens to the figures for want of each optional column. Any other only adds detail."""

_TERM = "the terms of cover leave it out"
WITHOUT = {
    "status": "denied and void lines count as cost",
    "claim_type": "goodwill, campaigns and recoveries count as covered claims",
    "transaction": "cancellations and reinstatements are not applied",
    "transaction_date": "transactions have no date of their own",
    "entry_date": "rows booked late count as known at once",
    "as_at_date": "a claim counts again in each loss run that holds it",
    "odometer_unit": "all usage is taken to be in one unit",
    "cancel_date": "cancelled contracts stay in force",
    "start_date": "cover starts where the terms imply",
    "end_date": "cover runs for the whole term",
    "end_odometer": "cover runs to the term's usage limit",
    "in_service_date": "the in-service date is inferred",
    "report_date": "claims count as reported on the day of loss",
    "paid_date": "no claim is outstanding by its date",
    "odometer": "these readings say nothing of usage",
    "sale_odometer": "these readings say nothing of usage",
    "premium": "there is no premium to earn",
    "refund": "refunds are estimated",
    "commission": "no commission is deferred",
    **dict.fromkeys(("term_months", "term_usage", "term_from", "usage_from"), _TERM),
    **dict.fromkeys(("base_months", "base_usage", "powertrain_months", "powertrain_usage"), _TERM),
    **dict.fromkeys(("wait_days", "wait_usage", "claim_limit", "aggregate_limit"), _TERM),
}
