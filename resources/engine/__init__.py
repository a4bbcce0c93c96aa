"""The graph of a close, the rules for reusing a stored result, and the scheduler."""
