"""What a simulation gives: its tables, comparisons, costs and figures."""
