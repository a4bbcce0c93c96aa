"""What a close runs on: the book's files, the store and the compute pool."""
