"""The book as known at the valuation date, and the checks that it must pass."""
