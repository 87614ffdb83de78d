"""The expression graph, its derivatives and rewrites."""
