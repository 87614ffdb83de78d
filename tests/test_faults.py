"""Real faults during a run lose nothing."""

import os
import shutil
import signal
import subprocess
import time

import pandas as pd
import pytest
from support import command, write_config
from support.runs import snakemake

import freqbound
from freqbound.datasets.batch import write_shard
from freqbound.datasets.merge import merge_shards
from freqbound.datasets.seed_table import write_random_seeds
from freqbound.simulation.resolve import resolve

CONFIG = {"seeds": {"count": 60_000}, "sampling": {"batch_size": 15_000}}
DATASET, SHARDS = "data/default/dataset.parquet", "data/default/shards"
pytestmark = pytest.mark.xdist_group("faults")


@pytest.fixture(scope="module")
def expected():
    return freqbound.sample(freqbound.draw_points(60_000))


@pytest.fixture
def folder(tmp_path):
    write_config(tmp_path, CONFIG)
    return tmp_path


def shard_dates(folder):
    return {file.name: file.stat().st_mtime_ns for file in (folder / SHARDS).glob("batch-*")}


def kill_when(folder, pattern):
    """SIGKILL a whole run as soon as a file like `pattern` exists."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(
        command("dataset", "-c1"), cwd=folder, start_new_session=True, **quiet
    )
    while not pattern(folder / "data/default"):
        assert process.poll() is None
        time.sleep(0.001)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert not (folder / DATASET).exists()
    snakemake(folder, "--unlock")


def test_killed_while_sampling_and_while_merging(folder, expected):
    kill_when(
        folder, lambda data: len(shard_dates(folder)) == 2 and any(data.glob("shards/.*.partial"))
    )
    finished = shard_dates(folder)
    kill_when(folder, lambda data: any(data.glob(".dataset.parquet.*.partial")))
    assert len(finished) == 2 and finished.items() < shard_dates(folder).items()
    finished = shard_dates(folder)
    snakemake(folder, "dataset")
    assert shard_dates(folder) == finished
    assert pd.read_parquet(folder / DATASET).equals(expected)
    assert not list(folder.glob("data/**/*.partial"))


@pytest.mark.slow
def test_a_full_disk(folder, expected):
    """A small file system of the test's own fills up, and is then made larger."""
    if shutil.which("unshare") is None or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("needs a private mount namespace")
    script = """
        mkdir data && mount -t tmpfs -o size=17m none data || exit 9
        "$@" > full.txt 2>&1 && exit 8
        find data -type f -printf '%p %T@\\n' > before.txt
        mount -o remount,size=99m data && "$@" > resumed.txt 2>&1 || exit 7
        find data -type f -printf '%p %T@\\n' > after.txt
        cp data/default/dataset.parquet .
    """
    arguments = ["unshare", "-rm", "sh", "-c", script, "sh", *command("dataset", "-c1")]
    subprocess.run(arguments, cwd=folder, check=True)
    full, before, after = ((folder / f"{n}.txt").read_text() for n in ("full", "before", "after"))
    assert "No space left on device. Free some space" in full and "Traceback" not in full
    assert "batch-" in before and set(before.splitlines()) < set(after.splitlines())
    assert pd.read_parquet(folder / "dataset.parquet").equals(expected)


def test_a_bad_shard_is_named_and_never_merged(tmp_path):
    config = {"seeds": {"count": 40}, "sampling": {"batch_size": 10}}
    problem, seeds, dataset = resolve(config), tmp_path / "seeds.parquet", tmp_path / "all.parquet"
    shards = [tmp_path / f"batch-0000{batch}.parquet" for batch in range(4)]

    def write(batch, problem=problem):
        write_shard(problem, 10 * batch, 10 * batch + 10, None, shards[batch], 1, len)
        return shards[batch].read_bytes()

    def merge():
        merge_shards(problem, seeds, tmp_path, dataset, 1, len)

    write_random_seeds(problem, seeds)
    good = [write(batch) for batch in range(4)]
    shards[0].write_bytes(good[0][:-100])
    write(1, resolve(config | {"limits": {"nadir_hz": 0.9}}))
    shards[2].write_bytes(good[3])
    with pytest.raises(freqbound.DataError) as caught:
        merge()
    message = str(caught.value)
    assert "batch-00000.parquet is missing, damaged or cut short" in message
    assert all(f"batch-0000{i}.parquet does not hold seeds" in message for i in (1, 2))
    assert "batch-00003" not in message and not dataset.exists()

    for batch in range(3):
        write(batch)
    # One flipped bit in a value is found by the page's checksum.
    at = good[3].index(freqbound.draw_points(40)["K11"][35].tobytes())
    shards[3].write_bytes(good[3][:at] + bytes([good[3][at] ^ 1]) + good[3][at + 1 :])
    with pytest.raises(freqbound.DataError, match=r"batch-00003\.parquet is missing, damaged"):
        merge()
    write(3)
    merge()
    assert pd.read_parquet(dataset).equals(freqbound.sample(freqbound.draw_points(40)))
