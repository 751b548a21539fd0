"""The individual engine, which follows every person day by day."""
