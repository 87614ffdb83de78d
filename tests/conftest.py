import gc
import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# Test processes run side by side, and would only get in each other's way with more.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Tracing makes many small objects, and each full collection walks all that torch and pandas hold.
gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def _session_cache(tmp_path_factory):
    """One kernel cache for the session, which xdist's workers share. It starts empty."""
    base = tmp_path_factory.getbasetemp()
    session = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["FREQBOUND_CACHE"] = str(session / "kernels")


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The folder and the output of one whole run. Its users share the xdist group `workflow`."""
    from support import TINY, write_config  # Only once the threads are set.
    from support.runs import snakemake

    folder = tmp_path_factory.mktemp("a run with é")
    write_config(folder, TINY)
    return folder, snakemake(folder)
