"""The deterministic model, its objective, and the search for the best days of the rounds."""
