"""The `freqbound` command. Its imports wait until `main` can catch Ctrl-C."""

import argparse
import sys
from pathlib import Path

from freqbound import __version__
from freqbound.errors import ConfigError, FreqboundError
from freqbound.pipeline.bundle import bundle, snakefile
from freqbound.pipeline.start import INTERRUPTED


def _readable(path: Path) -> Path:
    """A `--configfile`, or a plain copy of it where Snakemake's own reader would refuse it."""
    import hashlib
    import json

    from snakemake.common.configfile import load_configfile

    from freqbound.config.layers import read_layer
    from freqbound.files import write_text

    if not path.exists() and (bundle() / "examples" / path.name).is_file():
        raise ConfigError(
            f"There is no file {path}. For that example, run `freqbound init {path.stem}`, which "
            "writes it as config.yaml, and then leave --configfile out."
        )
    try:
        load_configfile(path)
    except Exception:
        text = json.dumps(read_layer(path), ensure_ascii=False)
        path = Path(".snakemake/configs", f"{hashlib.sha256(text.encode()).hexdigest()}.json")
        write_text(path, text)
    return path


def _run(arguments: list[str]) -> bool:
    """Run Snakemake in this process, so that signals are its own."""
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception
    from snakemake.utils import available_cpu_count

    sys.argv[1:] = ["--snakefile", snakefile(), *arguments]
    try:
        parser, given = parse_args(None)
        if given.cores is None and given.jobs is None and given.executor in (None, "local"):
            given.cores = available_cpu_count()
        if given.configfile:
            given.configfile = [_readable(Path(path)) for path in given.configfile]
        return bool(args_to_api(given, parser))
    except FreqboundError as error:
        sys.exit(f"The config cannot be used.\n{error}")
    except Exception as error:
        print_exception(error)
        return False


def _own_commands() -> None:
    from freqbound.pipeline.starters import init, next_command, starters

    parser = argparse.ArgumentParser(
        prog="freqbound", description="Build datasets on the boundary of frequency stability."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "run", help="run the workflow here, on all cores; other arguments go to Snakemake"
    )
    starter = commands.add_parser("init", help="write a commented config or an example here")
    starter.add_argument("name", nargs="?", default="default", help=", ".join(starters()))
    case = commands.add_parser("inspect", help="report on a grid case, and whether it can be run")
    case.add_argument("raw", help="the power flow, as a PSS/E raw file")
    case.add_argument("dyr", help="its dynamics, as a PSS/E dyr file")
    case.add_argument(
        "--substitute",
        action="append",
        default=[],
        metavar="MODEL=omit|FILE.py:DEVICE",
        help="as under model.grid; give it once for each model",
    )
    given = parser.parse_args()
    if given.command == "inspect":
        from freqbound.grids.inspection import inspect_case

        substitute = dict(entry.partition("=")[::2] for entry in given.substitute)
        report, usable = inspect_case(given.raw, given.dyr, substitute=substitute)
        print(report)
        sys.exit(0 if usable else 1)
    name = given.name
    print(f"Wrote {', '.join(map(str, init(name)))}. Next: {next_command(name)}")


def main() -> None:
    try:
        if sys.argv[1:2] == ["run"]:
            sys.exit(0 if _run(sys.argv[2:]) else 1)
        _own_commands()
    except FreqboundError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        print(INTERRUPTED, file=sys.stderr)
        sys.exit(130)
