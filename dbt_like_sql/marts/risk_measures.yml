description: One product's simulated present value, over one horizon, at one of `valuation.levels`.
unique: [product, horizon, level]
columns:
  product: {type: id, required: true, description: "A product, or `ALL`."}
  horizon: {type: text, required: true, description: "`run_off`, or `one_year` for the losses of the next four quarters."}
  level: {type: share, required: true, description: The probability level.}
  mean: {type: money, required: true, description: The mean of the scenarios.}
  var: {type: money, required: true, description: "Value at risk: the outcome that this share of scenarios does not exceed."}
  tvar: {type: money, required: true, description: "Tail value at risk: the mean of that outcome and all worse."}
