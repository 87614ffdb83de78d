"""Long calls: their chunks, their progress, Ctrl-C, and forks beside them."""

import io
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import pytest

import freqbound
from freqbound.grids.tabled import TableModel
from freqbound.simulation import parallel, progress
from freqbound.simulation.resolve import resolve


class Dear(TableModel):
    circuit = switches = None

    def seconds_a_solve(self, horizon_s):
        return 5e-3


def chunks(problem, count, threads):
    return list(parallel.in_chunks(problem, lambda *ends: ends, 3, 3 + count, threads))


def test_dear_points_are_spread_over_threads_and_cheap_ones_are_not():
    cheap = resolve(None)
    dear = replace(cheap, model=Dear())
    assert chunks(dear, 16, 2) == chunks(dear, 16, 4) == [(3, 11), (11, 19)]
    assert chunks(cheap, 1000, 2) == [(3, 1003)]
    for problem in (cheap, dear):
        for count in (0, 1, 9, 100, 1001, 40_003):
            found = chunks(problem, count, 3)
            assert [n for ends in found for n in range(*ends)] == list(range(3, 3 + count))
            assert all((last - first) % 8 == 0 < last - first for first, last in found[:-1])
    both = threading.Barrier(2, timeout=30)
    assert sorted(parallel.in_chunks(dear, lambda *_: both.wait(), 0, 16, 2)) == [0, 1]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_progress_shows_at_a_terminal_alone_and_changes_no_value(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    points, config = freqbound.draw_points(500), {"random_seed": 77}
    expected = freqbound.sample(points, config)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert freqbound.sample(points, config).equals(expected)
    assert "\rsample: 16 of 500 points, about" in terminal.getvalue()
    assert terminal.getvalue().endswith("  \r")


def python(script, *arguments, **variables):
    return subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)],
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        text=True,
    )


#: Each kernel call would take many minutes.
SLOW = """
import signal, sys, threading, time, freqbound
signal.signal(signal.SIGINT, signal.default_int_handler)
config = {"solver": {"method": "rk4", "dt": 3e-4, "verify": False}}
points = freqbound.draw_points(100_000)
first = freqbound.evaluate(points[:1], config)
for threads in (1, 2):
    try:
        print("began", flush=True)
        freqbound.evaluate(points, config, threads=threads)
    except KeyboardInterrupt:
        while threading.active_count() > 1:
            time.sleep(0.01)
        print("stopped", flush=True)
assert freqbound.evaluate(points[:1], config).equals(first)
"""


def test_ctrl_c_stops_every_thread_inside_a_kernel_call():
    process = python(SLOW)
    guard = threading.Timer(20, process.kill)
    for _ in range(2):
        assert process.stdout.readline() == "began\n"
        guard.is_alive() or guard.start()
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == "stopped\n"
    assert process.wait() == 0
    guard.cancel()


#: The main thread forks while another is held up in an import, a model's file, and the compiler.
FORKS = """
import os, signal, sys, threading, time, freqbound
waiting = threading.Semaphore(0)
places = ["freqbound.api.frames", "m.py", "freqbound.compiler.llvm.emitter"]

def hold_up(frame, event, argument):
    module, code = frame.f_globals.get("__name__"), frame.f_code
    if event == "call" and places and code.co_name == ("<module>" if places[1:] else "emit"):
        if places[0] in (module, os.path.basename(code.co_filename)):
            del places[0]
            waiting.release()
            time.sleep(0.2)
            sys.setprofile(hold_up if places else None)

def call():
    model = {"name": sys.argv[1], "parameters": {"a": {"low": 0, "high": 1}}}
    return freqbound.evaluate({"a": [0.5]}, {"model": model})["label"][0]

def first():
    sys.setprofile(hold_up)
    call()

threading.Thread(target=first).start()
children = []
for _ in range(3):
    assert waiting.acquire(timeout=60)
    if not (child := os.fork()):
        os.environ["FREQBOUND_CACHE"] += "-of-children"  # Or the parent need not compile.
        signal.alarm(40)
        os._exit(10 + int(call()))
    children.append(child)
print([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) for child in children])
"""
MODEL = """
from freqbound import Model, Parameter
model = Model(states=["f"], parameters={"a": Parameter(1)}, frequency=lambda x, p: x.f,
              rhs=lambda t, x, p: [-p.a / 1e4 - x.f])
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_another_threads_first_evaluate_can_evaluate(tmp_path):
    (tmp_path / "m.py").write_text(MODEL)
    process = python(FORKS, f"{tmp_path}/m.py:model", FREQBOUND_CACHE=str(tmp_path / "cache"))
    assert process.communicate()[0] == "[10, 10, 10]\n"
