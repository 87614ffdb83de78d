"""The default engine: programs compiled to vector machine code and cached on disk."""
