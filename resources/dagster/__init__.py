"""Dagster's home for its records, and the book as a Dagster resource."""
