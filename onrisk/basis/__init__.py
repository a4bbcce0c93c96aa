"""Fitted parts that the methods share."""
