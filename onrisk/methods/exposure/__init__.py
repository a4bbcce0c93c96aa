"""The exposure method (Musakwa), and the usage curves that it stands on."""
