"""The cache of compiled kernels, from separate processes as jobs use it."""

import os
import platform
import subprocess
import sys

import pytest

import freqbound
from freqbound.compiler.cache import cached
from freqbound.compiler.llvm.processor import processor

PROGRAM = """
import sys
from freqbound.sampling.seeds import draw
from freqbound.simulation.resolve import resolve
from freqbound.simulation.solver import Solver
problem = resolve({"model": {"parameters": {"M0": sys.argv[1]}}})
print(Solver(problem).solve(draw(problem, 0, 1), True).values[0, 0, 0])
"""


def start(cache, inertia=6, prefix=(), **variables):
    environment = os.environ | {"FREQBOUND_CACHE": str(cache), **variables}
    arguments = [*prefix, sys.executable, "-c", PROGRAM, str(inertia)]
    return subprocess.Popen(arguments, env=environment, stdout=subprocess.PIPE, text=True)


def nadir(process):
    output, _ = process.communicate()
    assert process.returncode == 0
    return float(output)


def listing(cache):
    return {file.name: (file.stat().st_mtime_ns, file.read_bytes()) for file in cache.iterdir()}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FREQBOUND_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda name: str(tmp_path / "home" / name))
    return tmp_path / "cache"


@pytest.fixture(scope="module")
def expected():
    return freqbound.evaluate(freqbound.draw_points(1))["nadir_hz"][0]


def test_jobs_share_a_cold_cache_and_a_new_fixed_value_compiles_nothing(tmp_path, expected):
    racing = [start(tmp_path) for _ in range(3)]
    assert [nadir(process) for process in racing] == [expected] * 3
    before = listing(tmp_path)
    assert len(before) == 1
    assert nadir(start(tmp_path, inertia=7)) != expected
    assert listing(tmp_path) == before


def test_a_damaged_kernel_is_replaced(cache):
    code = bytes(range(256)) * 4
    cached("a kernel", lambda: code)
    [file] = cache.iterdir()
    good = file.read_bytes()
    for damaged in (b"", good[:500], good[:500] + bytes(100) + good[600:]):
        file.write_bytes(damaged)
        assert cached("a kernel", lambda: code) == code
        assert file.read_bytes() == good


@pytest.mark.parametrize("mode", [0o777, 0o1777, 0o775])
def test_a_folder_that_others_can_write_to_gives_way_to_a_private_one(tmp_path, cache, mode):
    cached("a kernel", lambda: b"planted")
    before = listing(cache)
    cache.chmod(mode)
    with pytest.warns(UserWarning, match="Other users can write to .*chmod go-w"):
        assert cached("a kernel", lambda: b"built") == b"built"
        assert cached("a kernel", lambda: b"built again") == b"built"
    assert listing(cache) == before
    assert (tmp_path / "home/freqbound").stat().st_mode & 0o077 == 0


def test_a_file_that_others_could_have_written_is_not_read(cache):
    cached("a kernel", lambda: b"planted")
    [file] = cache.iterdir()
    file.chmod(0o666)
    assert cached("a kernel", lambda: b"built") == b"built"
    if os.geteuid() == 0:
        os.chown(file, 12345, 12345)
        assert cached("a kernel", lambda: b"built again") == b"built again"


def test_an_open_umask_does_not_turn_the_cache_off(cache):
    before = os.umask(0)
    try:
        cached("a kernel", lambda: b"built")
    finally:
        os.umask(before)
    assert cached("a kernel", lambda: b"built again") == b"built"


def test_a_processor_may_be_named_native_and_a_wrong_name_is_refused(monkeypatch):
    monkeypatch.delenv("FREQBOUND_CPU", raising=False)
    host = processor()
    monkeypatch.setenv("FREQBOUND_CPU", "native")
    assert processor() == host
    monkeypatch.setenv("FREQBOUND_CPU", "fastest")
    with pytest.raises(freqbound.ConfigError, match="FREQBOUND_CPU = 'fastest'"):
        processor()


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path, expected):
    (tmp_path / "file").touch()
    assert nadir(start(tmp_path / "file" / "cache")) == expected
    locked = tmp_path / "locked"
    locked.mkdir(0o555)
    # Root ignores permissions unless it gives that right up.
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    assert nadir(start(locked, prefix=prefix)) == expected
    assert not listing(locked)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_code_for_another_processor_is_never_run(tmp_path, expected):
    assert nadir(start(tmp_path, FREQBOUND_CPU="x86-64")) == pytest.approx(expected, rel=1e-13)
    [foreign] = tmp_path.iterdir()
    assert nadir(start(tmp_path)) == expected
    [own] = set(tmp_path.iterdir()) - {foreign}
    good = own.read_bytes()
    own.write_bytes(foreign.read_bytes())
    assert nadir(start(tmp_path)) == expected
    assert own.read_bytes() == good != foreign.read_bytes()


def test_a_first_evaluate_needs_nothing_that_only_posix_has(tmp_path, expected):
    script = """
import os, sys, pandas, freqbound, freqbound.compiler.llvm.kernel as k
for name in "geteuid getuid O_NOFOLLOW O_NONBLOCK sched_getaffinity fork register_at_fork".split():
    delattr(os, name)
if sys.argv[1] == "warm":
    k.translate = None
print(freqbound.evaluate(freqbound.draw_points(20))["nadir_hz"][0])
"""
    environment = os.environ | {"FREQBOUND_CACHE": str(tmp_path), "OMP_NUM_THREADS": ""}
    for state in ("cold", "warm"):
        arguments = [sys.executable, "-c", script, state]
        process = subprocess.Popen(arguments, env=environment, stdout=subprocess.PIPE, text=True)
        assert nadir(process) == expected
