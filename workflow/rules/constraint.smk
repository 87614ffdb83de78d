# A learned constraint for an optimiser. Outside the default target; needs the `optimize` extra.

GUIDED = rules.guided.output if plan.config.constraint.guided_rows or PROBLEM.tables else []


rule constraint_network:
    """Train, calibrate and export the network."""
    input:
        dataset=rules.dataset.output.dataset,
        guided=GUIDED,
        model=MODEL,
    output:
        onnx=f"{plan.results}/constraint.onnx",
        metrics=f"{plan.results}/constraint.json",
    log:
        plan.log("constraint"),
    benchmark:
        plan.timing("constraint")
    threads: 1
    resources:
        mem_mb=plan.memory(1000),
        runtime=plan.minutes(
            solves=2 * effort.calibration_points(PROBLEM),
            rows=2000 * plan.config.constraint.steps,
        ),
    params:
        **plan.params("constraint", *PROBLEM_KEYS, "seeds.file", "constraint"),
    shell:
        command("{output:q} {input.dataset:q} {input.guided:q}")


rule optimum:
    """Find the stable point nearest the model's defaults, and confirm it by simulation."""
    input:
        dataset=rules.dataset.output.dataset,
        onnx=rules.constraint_network.output.onnx,
        model=MODEL,
    output:
        f"{plan.results}/optimum.parquet",
    log:
        plan.log("optimum"),
    benchmark:
        plan.timing("optimum")
    threads: 1
    resources:
        mem_mb=plan.memory(1000),
        runtime=30,
    params:
        **plan.params("optimum", *STUDY_KEYS, "constraint"),
    shell:
        command("{input.dataset:q} {input.onnx:q} {output:q}")


rule constraint:
    """The network and its optimum."""
    input:
        rules.constraint_network.output,
        rules.optimum.output,
