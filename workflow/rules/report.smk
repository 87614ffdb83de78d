# The figures, and the page that holds everything.

FIGURES = ["searches", "rows", "binding", "learning_curves", "slice"]
FIGURES += ["security"] * plan.is_simulated_grid
TABLES = [f"{plan.results}/{name}.parquet" for name in ("units", "buses") if plan.is_simulated_grid]


rule figures:
    """Rank the parameters, and draw the searches, the boundary and the learning curves."""
    input:
        dataset=rules.dataset.output.dataset,
        classifier=rules.classifier.output[0],
        model=MODEL,
    output:
        influence=f"{plan.results}/influence.parquet",
        figures=[
            report(
                f"{plan.results}/figures/{name}.png",
                caption=f"../report/{name}.rst",
                category="Figures",
            )
            for name in FIGURES
        ],
        tables=TABLES,
    log:
        plan.log("figures"),
    benchmark:
        plan.timing("figures")
    threads: 1
    resources:
        mem_mb=plan.memory(1000),
        runtime=plan.minutes(solves=2e5),
    params:
        **plan.params("figures", *STUDY_KEYS, "classifier"),
    shell:
        command("{input.dataset:q} {input.classifier:q} {output:q}")


rule report:
    """Write one page to hand on."""
    input:
        seeds=SEEDS,
        dataset=rules.dataset.output.dataset,
        summary=rules.dataset.output.summary,
        quality=rules.quality.output[0],
        classifier=rules.classifier.output[0],
        benchmark=rules.benchmark.output.table,
        influence=rules.figures.output.influence,
        figures=rules.figures.output.figures,
        tables=TABLES,
        model=MODEL,
    output:
        f"{plan.results}/report.html",
    log:
        plan.log("report"),
    benchmark:
        plan.timing("report")
    threads: 1
    resources:
        mem_mb=plan.memory(500),
        runtime=plan.minutes(),
    params:
        **plan.params("report", "name", *DATASET_KEYS, "quality", "classifier", "benchmark"),
    shell:
        command(
            "{output:q} {input.seeds:q} {input.dataset:q} {input.summary:q} {input.quality:q} "
            "{input.classifier:q} {input.benchmark:q} {input.influence:q} {input.figures:q} "
            "{input.tables:q}"
        )
