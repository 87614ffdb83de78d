# What boundary data buys a classifier, and what FMAD buys over other gradients.

STUDY = plan.config.classifier


rule classifier:
    """Compare training sets. It draws its own, so that they are independent and can repeat."""
    output:
        f"{plan.results}/classifier.parquet",
    log:
        plan.log("classifier"),
    benchmark:
        plan.timing("classifier")
    threads: 2
    resources:
        mem_mb=900 + STUDY.test_points // 500,
        runtime=plan.minutes(
            solves=STUDY.test_points + 100 * STUDY.repeats * STUDY.sizes[-1],
            # Training on a row takes as long as reading a few thousand.
            rows=5000 * STUDY.repeats * sum(STUDY.sizes),
        ),
    params:
        **plan.params("classifier", *STUDY_KEYS, "classifier"),
    shell:
        command("{output:q}")


rule benchmark:
    """Measure the paper's Table II."""
    output:
        table=f"{plan.results}/benchmark.parquet",
        text=report(
            f"{plan.results}/benchmark.md",
            caption="../report/benchmark.rst",
            category="Benchmark",
        ),
    log:
        plan.log("benchmark"),
    benchmark:
        plan.timing("benchmark")
    threads: 1
    resources:
        mem_mb=1000,
        runtime=30,
    params:
        **plan.params(
            "benchmark",
            "random_seed",
            "model",
            "contingencies",
            "limits.rocof_window_s",
            "solver.dt",
            "solver.horizon_s",
            "benchmark",
        ),
    shell:
        command("{output:q}")
