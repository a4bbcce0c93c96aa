"""Simulated books whose true future is known."""
