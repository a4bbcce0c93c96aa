"""A book: its settings, its files, and what was known of it on a date."""
