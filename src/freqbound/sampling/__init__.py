"""Seeds, and the searches that walk them to the stability boundary."""
