"""Regressions of claim counts, and their diagnostics."""
