"""What the challenger methods share."""
