"""The copula model of claims in age and usage (Anderson)."""
