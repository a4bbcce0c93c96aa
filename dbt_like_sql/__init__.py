"""SQL models: one SELECT a file, described by the .yml beside it."""
