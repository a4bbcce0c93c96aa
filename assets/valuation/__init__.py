"""The reserve, its range and its movement."""
