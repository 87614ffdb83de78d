"""Dynamic models: how they are written, loaded and traced."""
