description: >
  One segment's contracts sold in one year, with their premium and claims since the sale,
  undiscounted. Each value of `by` covers the whole book.
unique: [by, segment, sale_year]
columns:
  by: {type: text, required: true, description: "`product`, or a column of `reporting.by`."}
  segment: {type: id, required: true, description: "Its value, `blank`, or `ALL`."}
  sale_year: {type: text, required: true, description: "The financial year of sale, or `ALL`."}
  contracts: {type: integer, required: true, description: Contracts sold.}
  net_written: {type: money, description: Premium less refunds to date.}
  earned_premium: {type: money, description: The part of it that is earned.}
  future_refunds: {type: money, description: Refunds expected on future cancellations.}
  paid: {type: money, required: true, description: "Claims paid; all that are reported, with no `paid_date`."}
  outstanding: {type: money, description: Claims reported and unpaid; blank with no `paid_date`.}
  ibnr: {type: money, required: true, description: Claims that have happened and are not yet reported.}
  unobserved_claims: {type: money, required: true, description: The estimated cost of losses before `claims_from`.}
  future_claims: {type: money, required: true, description: "Claims to come, as booked, with inflation and with credibility on the segment's own experience."}
  earned_loss_ratio: {type: share, description: The four amounts of past claims over `earned_premium`.}
  ultimate_loss_ratio: {type: share, description: Past and future claims over `net_written` less `future_refunds`.}
  net_earned_loss_ratio: {type: share, description: The earned ratio on premium net of commission and fees.}
  net_ultimate_loss_ratio: {type: share, description: The ultimate ratio on premium net of commission and fees.}
  underlying_loss_ratio: {type: share, description: "The ultimate ratio with credibility on past claims too, which removes most of a small segment's luck."}
  underlying_p05: {type: share, description: "Its 5th percentile, taking the whole book's level as known."}
  underlying_p95: {type: share, description: Its 95th percentile.}
  cost_per_vehicle: {type: money, required: true, description: Past and future claims for each vehicle.}
  underlying_per_vehicle: {type: money, required: true, description: The same with credibility on past claims too.}
  per_vehicle_p05: {type: money, description: Its 5th percentile.}
  per_vehicle_p95: {type: money, description: Its 95th percentile.}
  unpriced_contracts: {type: integer, required: true, description: "Contracts with a blank premium. Their claims are in the amounts, and not in the ratios."}
tests:
  every column shares out the same future claims: >
    from this, (select sum(future_cost) as booked from {{ ref('contract_liabilities') }})
    where segment = 'ALL' and sale_year = 'ALL'
        and abs(future_claims - booked) > 0.01 + 1e-7 * contracts + 1e-9 * booked
