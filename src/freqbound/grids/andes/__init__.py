"""All that calls ANDES: the second opinion, and the reduced model of its own case files."""
