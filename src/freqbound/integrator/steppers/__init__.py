"""The stepping methods."""
