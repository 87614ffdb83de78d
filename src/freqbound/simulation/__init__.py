"""From operating points to frequency criteria and their sensitivities."""
