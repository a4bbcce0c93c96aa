"""The development method: cost per contract by development quarter."""
