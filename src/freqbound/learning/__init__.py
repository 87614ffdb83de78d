"""What a dataset buys a learned model."""
