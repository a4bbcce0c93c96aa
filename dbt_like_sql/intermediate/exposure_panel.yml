description: >
  One warranty in one quarter, past or future, in which it may be on risk, in order of
  both. Time on risk is the mean over the vehicle's equally likely paths of usage.
columns:
  contract: {type: integer, required: true, description: Its row of `known_contracts`.}
  quarter: {type: integer, required: true, description: "0 ends on the valuation date; 1 is the next."}
  years: {type: number, required: true, description: From the valuation date to the middle of the time on risk.}
  on_risk: {type: number, required: true, description: "Expected years on risk, with no future cancellation."}
  claims: {type: integer, required: true, description: Claims reported by the valuation date.}
  cost: {type: money, required: true, description: "Their amount, at the prices of their day."}
tests:
  every claim is counted once: >
    select sum(claims) from this
    having coalesce(sum(claims), 0) <> (select count(*) from {{ ref('panel_claims') }})
  no quarter holds more than its days: from this where on_risk <= 0 or on_risk > 92.01 / 365.25
