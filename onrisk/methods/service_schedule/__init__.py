"""Service plans: when each service falls due, whether it is taken, and what it costs."""
