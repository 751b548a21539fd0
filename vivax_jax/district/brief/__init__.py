"""A plan as one page for a programme's manager."""
