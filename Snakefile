# freqbound: seeds → boundary search → dataset → quality, classifier, benchmark → report.

import sys
from pathlib import Path

from snakemake.utils import min_version

from freqbound.datasets.seed_table import count_seeds
from freqbound.datasets.shards import BATCH_KEYS, DATASET_KEYS, PROBLEM_KEYS, SEED_KEYS, STUDY_KEYS
from freqbound.pipeline.closing import Closing
from freqbound.pipeline.plan import Plan, command, layers

min_version("9.27")

plan = Plan(
    layers(config, workflow),
    scripts=Path(str(workflow.current_basedir)) / "workflow" / "scripts",
)
closing = Closing(plan.results)


report: "workflow/report/workflow.rst"


include: "workflow/rules/dataset.smk"
include: "workflow/rules/study.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/constraint.smk"


rule all:
    default_target: True
    input:
        rules.report.output,


onsuccess:
    print(closing.success(), file=sys.stderr)


onerror:
    print(closing.failure(), file=sys.stderr)
