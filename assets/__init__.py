"""The steps of a close, a module a stage."""
