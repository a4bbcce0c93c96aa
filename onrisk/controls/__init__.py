"""Controls on an extract as a whole: against itself, and against the last signed release."""

#: The columns of a release that are compared.
SIGNED_COLUMNS = {
    "known_contracts": [
        *("contract_id", "product", "premium", "sale_date", "cancel_date"),
        *("term_months", "term_age", "valuation_age"),
    ],
    "known_claims": ["contract", "claim_id", "loss_date", "amount"],
}
