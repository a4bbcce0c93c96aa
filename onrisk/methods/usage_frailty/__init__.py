"""Unseen usage and claims in one likelihood, with a gamma frailty."""
