"""From a forecast to the figures that get booked."""
