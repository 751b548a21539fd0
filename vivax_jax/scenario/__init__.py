"""What the models share about a place and a policy: regimens, and the people who may have them."""
