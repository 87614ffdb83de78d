# Run every job through Slurm: snakemake --profile profiles/slurm
# Needs the `slurm` extra, and a working folder and Python environment that all nodes share.
# Each rule works out its own memory and runtime from the config.
executor: slurm
jobs: 200            # most jobs in the queue at once
latency-wait: 60     # seconds for a shared file system to show a new file
retries: 2           # each retry gets twice the memory and runtime
keep-going: true     # a failed batch does not hold up the others

# default-resources:
#   slurm_account: my_project
#   slurm_partition: compute

# On a cluster without an accounting database:
# slurm-status-command: squeue
# slurm-no-account: true
