"""Claims under minimal repair, as a point process in age and usage."""
