"""The calls that take and give tables."""
