"""Reading extracts as people save them."""
