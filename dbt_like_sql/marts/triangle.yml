description: >
  One product's contracts sold in one quarter, and their claims of one later quarter of loss, as
  reported by the valuation date. Figures are incremental, in the long form that chainladder-python
  reads. The latest diagonals lack the claims not yet reported.
unique: [product, origin, valuation]
columns:
  product: {type: id, required: true, description: "The product, or `ALL` for the whole book."}
  origin: {type: date, required: true, description: The first day of the quarter of sale.}
  valuation: {type: date, required: true, description: The last day of the quarter of loss.}
  development_quarter: {type: integer, required: true, description: 1 is the quarter of sale.}
  contracts: {type: integer, required: true, description: "Contracts sold in the origin quarter, repeated on each of its rows."}
  claims: {type: integer, required: true, description: Claims and services.}
  cost: {type: money, required: true, description: "Their amount, at the prices of their day."}
tests:
  it holds every claim: >
    select sum(cost) from this where product = 'ALL'
    having coalesce(sum(cost), 0) <> (select coalesce(sum(amount), 0) from {{ ref('known_claims') }})
