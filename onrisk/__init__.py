"""Reserving for motor extended warranties and service plans."""
