"""The page that presents a run."""
