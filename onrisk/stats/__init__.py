"""Estimators that know nothing of books: arrays in, arrays out."""
