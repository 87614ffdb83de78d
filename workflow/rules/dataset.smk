# Seeds, one boundary search for each batch of them, the merge, and the check of its labels.

SEEDS = f"{plan.data}/seeds.parquet"
HISTORY = plan.config.seeds.file
MOST_SEEDS = plan.most_seeds

if HISTORY:

    checkpoint seeds:
        """Convert the user's operating points. Their number decides the batches."""
        input:
            history=as_inputs(plan.history_files),
            model=MODEL,
        output:
            SEEDS,
        log:
            plan.log("seeds", plan.data),
        benchmark:
            plan.timing("seeds")
        threads: 1
        resources:
            # The whole file is read at once.
            mem_mb=plan.memory(300 + MOST_SEEDS // 5000),
            runtime=plan.minutes(rows=100 * MOST_SEEDS),
        params:
            **plan.params("seeds", *SEED_KEYS, more=plan.history),
        shell:
            command("{output:q}")

else:

    rule seeds:
        """Draw the operating points."""
        input:
            model=MODEL,
        output:
            SEEDS,
        log:
            plan.log("seeds", plan.data),
        benchmark:
            plan.timing("seeds")
        threads: 1
        resources:
            mem_mb=plan.memory(400),
            runtime=plan.minutes(rows=MOST_SEEDS),
        params:
            **plan.params("seeds", *SEED_KEYS),
        shell:
            command("{output:q}")


rule sample_batch:
    """Search from one batch. It draws random seeds itself, so more seeds redo no full batch."""
    input:
        seeds=SEEDS if HISTORY else [],
        model=MODEL,
    output:
        plan.shard,
    log:
        plan.log("sample/batch-{batch}", plan.data),
    benchmark:
        plan.timing("sample/batch-{batch}")
    wildcard_constraints:
        batch=r"\d+",
    priority: 1
    threads: host.threads(-(-MOST_SEEDS // plan.batch_size)) if MOST_SEEDS > plan.batch_size / 10 else 1
    resources:
        mem_mb=plan.memory(1000 if plan.config.solver.engine == "torch" else 400),
        runtime=plan.minutes(solves=20 * plan.batch_size),
    params:
        **plan.params("sample", *BATCH_KEYS, more=plan.batch),
    shell:
        command("{output:q} {input.seeds:q}")


SHARDS = lambda _: (
    plan.history_shards(checkpoints.seeds.get().output[0])
    if HISTORY
    else plan.shards(plan.config.seeds.count)
)

# An earlier run with more batches has left shards, or with a history may have.
if stale_shards(rules.sample_batch.output[0], 1 if HISTORY else len(SHARDS(None))):

    rule sample:
        """Search from every batch, and delete the shards beyond the last, as the merge does."""
        input:
            SHARDS,
        log:
            plan.log("sample"),
        localrule: True
        params:
            **plan.params("stale_shards", "name", more=lambda _: {"batches": len(SHARDS(_))}),
        shell:
            command("{input[0]:q}")

else:

    rule sample:
        """Search from every batch."""
        input:
            SHARDS,


rule dataset:
    """Merge the batches."""
    input:
        seeds=SEEDS,
        shards=SHARDS,
        model=MODEL,
    output:
        dataset=f"{plan.data}/dataset.parquet",
        summary=f"{plan.results}/summary.json",
    log:
        plan.log("dataset", plan.data),
    benchmark:
        plan.timing("dataset")
    priority: 1
    # A second thread reads ahead. For a short merge, waiting for its core would cost more.
    threads: 2 if MOST_SEEDS > 500_000 else 1
    resources:
        mem_mb=plan.memory(400),
        runtime=plan.minutes(rows=3 * MOST_SEEDS),
    params:
        **plan.params("dataset", "name", *DATASET_KEYS),
    shell:
        command("{input.seeds:q} {input.shards[0]:q} {output:q}")


rule quality:
    """Simulate some of the written rows again with SciPy."""
    input:
        dataset=rules.dataset.output.dataset,
        model=MODEL,
    output:
        report(
            f"{plan.results}/quality.json",
            caption="../report/quality.rst",
            category="Dataset",
        ),
    log:
        plan.log("quality"),
    benchmark:
        plan.timing("quality")
    threads: 1
    resources:
        mem_mb=plan.memory(700),
        runtime=plan.minutes(solves=1e4 * plan.config.quality.rows, rows=15 * MOST_SEEDS),
    params:
        **plan.params("quality", *PROBLEM_KEYS, "quality"),
    shell:
        command("{input.dataset:q} {output:q}")
