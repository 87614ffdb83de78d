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
    write_config(tmp_path, {"seeds": {"count": 40}, "sampling": {"batch_size": 10}})
    snakemake(tmp_path, "sample")
    other = "data/other/shards/batch-00001.parquet"
    snakemake(tmp_path, other, "--config", "name=other", "limits={nadir_hz: 0.9}")
    shards = sorted((tmp_path / SHARDS).iterdir())
    good = [shard.read_bytes() for shard in shards]
    shards[0].write_bytes(good[0][:-100])
    shards[1].write_bytes((tmp_path / other).read_bytes())
    shards[2].write_bytes(good[3])
    ending = snakemake(tmp_path, "dataset", fails=True).split("The run stopped")[1]
    assert "batch-00000.parquet is missing, damaged or cut short" in ending
    assert all(f"batch-0000{i}.parquet does not hold seeds" in ending for i in (1, 2))
    assert "batch-00003" not in ending and not (tmp_path / DATASET).exists()

    for shard in shards[:3]:
        shard.unlink()
    # One flipped bit in a value is found by the page's checksum.
    at = good[3].index(freqbound.draw_points(40)["K11"][35].tobytes())
    shards[3].write_bytes(good[3][:at] + bytes([good[3][at] ^ 1]) + good[3][at + 1 :])
    assert "batch-00003.parquet is missing, damaged" in snakemake(tmp_path, "dataset", fails=True)
    shards[3].unlink()
    snakemake(tmp_path, "dataset")
    assert pd.read_parquet(tmp_path / DATASET).equals(freqbound.sample(freqbound.draw_points(40)))
