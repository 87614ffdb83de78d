"""The paper's Table II: ways to get gradients, compared."""
