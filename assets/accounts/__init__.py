"""The liabilities, the earning of premium and the journal."""
