"""Reserving for motor extended warranties and service plans."""

__version__ = "0.1.0"
