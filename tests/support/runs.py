"""Run Snakemake in a fork of a process that has imported it, which takes most of a short run."""

import atexit
import functools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"


@functools.cache
def _server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    server = subprocess.Popen([sys.executable, "-P", __file__], text=True, **pipes)
    atexit.register(server.communicate)
    return server


def _run(program, folder, arguments, fails, env):
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as printed:
        request = [program, str(folder), list(map(str, arguments)), dict(env or os.environ)]
        print(json.dumps([*request, printed.name]), file=_server().stdin, flush=True)
        status, output = int(_server().stdout.readline()), printed.read()
    assert (status != 0) == fails and "Traceback" not in output, output
    return output


def snakemake(folder, *arguments, fails=False, snakefile=SNAKEFILE, env=None):
    """Run the workflow in `folder`, and return all that it printed."""
    return _run("snakemake", folder, ["-s", snakefile, "-c2", *arguments], fails, env)


def freqbound_command(folder, *arguments, fails=False, env=None):
    return _run("freqbound", folder, arguments, fails, env)


def _serve():
    import importlib

    for module in ("snakemake.cli", "snakemake.report", "smart_open", "pydantic.main"):
        importlib.import_module(module)
    for line in sys.stdin:
        program, folder, arguments, environment, printed = json.loads(line)
        if child := os.fork():
            print(os.waitpid(child, 0)[1], flush=True)
            continue
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
        sys.argv, tempfile.tempdir = [program, *arguments], None
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(os.open(printed, os.O_WRONLY | os.O_APPEND), 1)
        os.dup2(1, 2)
        sys.exit(importlib.import_module(f"{program}.cli").main())


if __name__ == "__main__":
    _serve()
