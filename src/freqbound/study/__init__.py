"""Random against boundary data: training sets, classifiers and verdicts."""
