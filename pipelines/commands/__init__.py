"""A module a command. Each imports late, so that help stays quick."""
