"""The findings of a close, and the pack."""
