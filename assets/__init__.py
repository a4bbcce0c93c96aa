"""The steps of a close, in a folder for each stage."""
