"""Units of time."""

DAYS_PER_YEAR = 365
