"""What the four methods on the exposure panel share."""
