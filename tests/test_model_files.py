"""The files that a user's model reads are part of it."""

import os
import time

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import freqbound
from freqbound.models import dependencies
from freqbound.simulation.resolve import resolve

#: The frequency falls at a steady rate, which is the file's number.
MODEL = """
from pathlib import Path
from freqbound import Model, Parameter
HERE = Path(__file__).parent
{top}
model = Model(
    states=["f"],
    parameters={{"a": Parameter(1)}},
    rhs=lambda t, x, p: [-p.a * ({rate}) / 50],
    frequency=lambda x, p: x.f,
)
"""
pytestmark = pytest.mark.filterwarnings("ignore::freqbound.HorizonWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def config_of(folder, top, rate="RATE"):
    (folder / "m.py").write_text(MODEL.format(top=top, rate=rate))
    return {"model": {"name": f"{folder}/m.py:model", "parameters": {"a": {"low": 0, "high": 2}}}}


def store(folder, rate):
    (folder / "rate.txt").write_text(f"{rate}\n")
    pq.write_table(pa.table({"rate": [rate]}), folder / "rate.parquet")
    for name in ("rate.txt", "rate.parquet"):
        os.utime(folder / name, (0, 0))


def rocof(config):
    return freqbound.evaluate({"a": [1.0]}, config)["rocof_hz_s"][0]


@pytest.mark.parametrize(
    ("top", "rate"),
    [
        ("RATE = float((HERE / 'rate.txt').read_text())", "RATE"),
        ("import numpy; RATE = float(numpy.loadtxt('rate.txt'))", "RATE"),
        ("", "float(Path('rate.txt').read_text())"),
        ("from reader import read", "read()"),
        ("import pyarrow.parquet as q; T = q.read_table('rate.parquet')", "T['rate'][0].as_py()"),
    ],
)
def test_evaluate_follows_a_data_file_that_keeps_its_size_and_date(folder, top, rate):
    (folder / "reader.py").write_text("read = lambda: float(open('rate.txt').read())")
    config = config_of(folder, top, rate)
    store(folder, 0.01)
    first = resolve(config)
    scale = rocof(config) / 0.01
    assert resolve(config) is first and len(first.loaded.sources) == 2 + ("reader" in top)
    store(folder, 0.02)
    assert rocof(config) == pytest.approx(0.02 * scale)


def test_a_settled_file_is_judged_by_its_status_and_a_change_is_still_seen(folder, monkeypatch):
    monkeypatch.setattr(dependencies, "_COARSEST_DATE_NS", 0)
    store(folder, 0.01)
    config = config_of(folder, "RATE = float(open('rate.txt').read())")
    first, changed = resolve(config), (folder / "rate.txt").stat().st_ctime_ns
    assert resolve(config) is first
    while (folder / "rate.txt").stat().st_ctime_ns == changed:
        time.sleep(0.005)
        store(folder, 0.02)
    assert resolve(config).model_digest != first.model_digest


def test_another_working_folder_and_a_file_that_appears_are_changes(folder, monkeypatch):
    top = "try: RATE = float(open('rate.txt').read())\nexcept OSError: RATE = 0.03"
    config = config_of(folder, top)
    scale = rocof(config) / 0.03
    store(folder, 0.01)
    assert rocof(config) == pytest.approx(0.01 * scale)
    (folder / "other").mkdir()
    store(folder / "other", 0.02)
    monkeypatch.chdir(folder / "other")
    assert rocof(config) == pytest.approx(0.02 * scale)


def test_what_a_model_writes_or_reads_only_as_a_script_is_no_part_of_it(folder):
    store(folder, 0.01)
    top = "open('log.csv', 'a').write('x'); open('log.csv').read(); RATE = 0.01\n"
    config = config_of(folder, top + "if __name__ == '__main__': print('rate.parquet')")
    assert list(resolve(config).loaded.sources) == [folder / "m.py"]
