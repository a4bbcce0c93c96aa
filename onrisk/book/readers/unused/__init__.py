"""Warnings of what a table's files hold, and onrisk does not read."""
