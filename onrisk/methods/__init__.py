"""Reserving methods, all of one shape."""
