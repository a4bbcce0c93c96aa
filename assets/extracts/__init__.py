"""The provider's files, copied into the store and read as text."""
