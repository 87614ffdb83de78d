# freqbound: seeds → boundary search → dataset → quality, classifier, benchmark → report.

import sys
from pathlib import Path

from snakemake.utils import min_version

from freqbound.datasets.seed_table import count_seeds
from freqbound.datasets.shards import BATCH_KEYS, DATASET_KEYS, PROBLEM_KEYS, SEED_KEYS, STUDY_KEYS
from freqbound.datasets.shards import stale_shards
from freqbound.pipeline.closing import Closing
from freqbound.pipeline.host import Host
from freqbound.pipeline.plan import Plan, command

min_version("9.27")

host = Host(workflow)
plan = Plan(
    host.layers(config),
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


host.yield_default_target()


onsuccess:
    print(closing.success(), file=sys.stderr)


onerror:
    print(closing.failure(), file=sys.stderr)
