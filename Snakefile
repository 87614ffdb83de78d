# freqbound: seeds → boundary search → dataset → quality, classifier, benchmark → report.

import sys
from pathlib import Path

from snakemake.utils import min_version

from freqbound.datasets.shards import BATCH_KEYS, DATASET_KEYS, PROBLEM_KEYS, SEED_KEYS, STUDY_KEYS
from freqbound.datasets.shards import stale_shards
from freqbound.pipeline.closing import Closing
from freqbound.pipeline.host import Host
from freqbound.pipeline.plan import Plan, command, has_wildcard

min_version("9.27")

host = Host(workflow)
plan = Plan(
    host.layers(config),
    scripts=Path(str(workflow.current_basedir)) / "workflow" / "scripts",
)
closing = Closing(host, plan.results, plan.model_notes)
host.send_along(plan.model_files + plan.history_files)

# The user's files as inputs. Their content is in the params, so their dates are ignored.
as_inputs = lambda files: [ancient(local(file)) for file in files if not has_wildcard(file)]
MODEL = as_inputs(plan.model_files)


report: "workflow/report/workflow.rst"


include: "workflow/rules/dataset.smk"
include: "workflow/rules/study.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/constraint.smk"


rule all:
    default_target: True
    input:
        rules.report.output,


host.rerun_stale_jobs()
host.yield_default_target()


onsuccess:
    print(closing.success(), file=sys.stderr)


onerror:
    print(closing.failure(), file=sys.stderr)
