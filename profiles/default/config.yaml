# Snakemake applies this profile to every run of the workflow.
# Outputs appear whole or not at all, so a job that was cut off only needs to run again.
rerun-incomplete: true
# The default scheduler solves an integer program after every job, which is slow with many batches.
scheduler: greedy
