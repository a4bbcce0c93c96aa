"""Backtests, fitted assumptions, loss ratios and alerts."""
