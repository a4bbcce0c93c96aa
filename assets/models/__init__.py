"""The fitted models, their forecasts and their diagnostics."""
