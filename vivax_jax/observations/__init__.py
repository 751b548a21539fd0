"""What a place records, whichever model is fitted to it: series of cases, and surveys."""
