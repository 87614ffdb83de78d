# Which rows teach a learner the boundary best, and what FMAD buys over other gradients.

from freqbound.constraint import effort
from freqbound.simulation.resolve import resolve

PROBLEM = resolve(plan.config)
STUDY = plan.config.classifier
TEST_POINTS = STUDY.test_points or 50_000
FITS = STUDY.repeats * len(STUDY.families) * len(STUDY.training_sets)
SOLVES = STUDY.repeats * (TEST_POINTS + STUDY.max_rows + 100 * STUDY.sizes[-1])
if PROBLEM.tables:  # Its study keeps to a time, and a solve with gradients is several plain ones.
    SOLVES = effort.study_seconds(PROBLEM) / effort.plain_seconds(PROBLEM) / 4


rule classifier:
    """Compare training sets. It draws its own, so that they are independent and can repeat."""
    input:
        model=MODEL,
    output:
        f"{plan.results}/classifier.parquet",
    log:
        plan.log("classifier"),
    benchmark:
        plan.timing("classifier")
    threads: 2
    resources:
        mem_mb=plan.memory(1200 + TEST_POINTS // 250),
        runtime=plan.minutes(
            solves=SOLVES,
            # A fit takes as long as reading 1,000 rows for each row of its size.
            rows=1000 * FITS * sum(STUDY.sizes),
        ),
    params:
        **plan.params("classifier", *STUDY_KEYS, "classifier"),
    shell:
        command("{output:q}")


rule guided:
    """Simulate the points that teach a learner most. A run that was killed goes on."""
    input:
        model=MODEL,
    output:
        f"{plan.data}/guided.parquet",
    log:
        plan.log("guided", plan.data),
    benchmark:
        plan.timing("guided")
    threads: 2
    resources:
        mem_mb=plan.memory(1000),
        runtime=plan.minutes(
            solves=2 * effort.guided_rows(PROBLEM), rows=20_000 * effort.guided_rows(PROBLEM)
        ),
    params:
        **plan.params("guided", *effort.GUIDED_KEYS),
    shell:
        command("{output:q}")


rule benchmark:
    """Measure the paper's Table II."""
    input:
        model=MODEL,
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
        mem_mb=plan.memory(1000),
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
