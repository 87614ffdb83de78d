"""An edit to the library reaches the kernel cache's key and the digests that make rules rerun."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

from freqbound.pipeline.code_digest import LIBRARY, sources

SCRIPTS = {file.stem: file for file in ROOT.glob("workflow/scripts/*.py")}
#: Edits each file in turn, and prints which digests that changed.
EDIT = """
import json, sys
from pathlib import Path
from freqbound.compiler import cache
from freqbound.compiler.llvm.kernel import library_digest
from freqbound.pipeline import code_digest

def digests():
    for function in (cache.code_digest, code_digest.source_digest):
        function.cache_clear()
    return {"kernel": library_digest(), "rule": code_digest.source_digest(Path(sys.argv[1]))}

changed, before = {}, digests()
for name in sys.argv[2:]:
    (code_digest.LIBRARY / name).parent.mkdir(parents=True, exist_ok=True)
    with (code_digest.LIBRARY / name).open("a") as file:
        file.write("# An edit.\\n")
    after = digests()
    changed[name], before = [key for key in after if after[key] != before[key]], after
print(json.dumps(changed))
"""


def test_an_edit_changes_the_digests_of_what_it_can_change_and_no_others(tmp_path):
    shutil.copytree(LIBRARY, tmp_path / "freqbound", ignore=shutil.ignore_patterns("__pycache__"))
    packages = ["symbolic", "compiler", "compiler/llvm", "integrator", "integrator/steppers"]
    packages += ["integrator/events", "simulation", "models", "models/builtin"]
    used = set(sources(SCRIPTS["sample"]))
    both = [max(used.intersection((LIBRARY / name).glob("*.py"))) for name in packages]
    expected = {str(file.relative_to(LIBRARY)): ["kernel", "rule"] for file in both}
    # What these write reaches a kernel's key through the equations that they give.
    expected |= {"blocks/relays.py": ["rule"], "grids/devices/governors/a_new_one.py": ["rule"]}
    expected |= {"figures/rows.py": []}
    printed = subprocess.check_output(
        [sys.executable, "-c", EDIT, SCRIPTS["sample"], *expected],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
    )
    assert json.loads(printed) == expected


@pytest.mark.parametrize(
    ("file", "stages"),
    [
        ("figures/rows.py", {"figures"}),
        ("report/page.html", {"report"}),
        ("baselines/measure.py", {"benchmark"}),
    ],
)
def test_a_file_is_in_the_digests_of_the_stages_that_use_it_alone(file, stages):
    assert {name for name, script in SCRIPTS.items() if LIBRARY / file in sources(script)} == stages


def test_a_digest_covers_every_library_file_that_a_job_really_loads(tmp_path):
    """The digest comes from reading the source. This is what Python itself imported."""
    script = """
import json, runpy, sys
del sys.argv[0]
try:
    runpy.run_path(sys.argv[0], run_name="__main__")
except SystemExit as end:
    assert end.code == 0
print(json.dumps([m.__file__ for n, m in sys.modules.items() if n.startswith("freqbound.")]))
"""
    arguments = [SCRIPTS["sample"], '{"config": {}, "start": 0, "stop": 2}', "log", "1", "shard"]
    loaded = subprocess.check_output([sys.executable, "-c", script, *arguments], cwd=tmp_path)
    assert len(json.loads(loaded)) > 50
    assert set(json.loads(loaded)) <= set(map(str, sources(SCRIPTS["sample"])))
