"""Open a case in ANDES, bring it to its steady state, and list what is in it."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from freqbound.config.grid import Grid
from freqbound.errors import DataError, FreqboundError, some
from freqbound.extras import require
from freqbound.grids.andes.case_files import check_dyr, check_raw
from freqbound.grids.andes.governors import read_governors, starts_too_low
from freqbound.grids.andes.inventory import Inventory, Unit
from freqbound.grids.files import path_of

_OWN_EVENTS = ("Toggle", "Fault", "Alter", "TimeSeries")


class _Errors(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Keep ANDES's log from the user. Yields the errors in it."""
    logger, errors = logging.getLogger("andes"), _Errors()
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [errors], False
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            yield errors.lines
    finally:
        logger.handlers, logger.propagate = before


@contextmanager
def _reading(files: str) -> Iterator[None]:
    with quietly() as errors:
        try:
            yield
        except FreqboundError:
            raise
        except Exception as error:
            said = " ".join(errors[-2:]) or f"{type(error).__name__}: {error}"
            raise DataError(
                f"{files}: ANDES cannot read this ({' '.join(said.split())[:400]}). "
                "Check that the file is whole, and that its records refer to things that exist."
            ) from None


def _main_file(grid: Grid) -> str:
    return str(grid.raw or grid.case)


def _read_flow(grid: Grid) -> Any:
    andes, name = require("andes", "grids"), _main_file(grid)
    with _reading(name):
        system = andes.load(str(path_of(name)), setup=False, no_output=True, default_config=True)
        if system is None or not system.Bus.n:
            raise ValueError("it holds no buses")
    return system


def _add_dynamics(system: Any, grid: Grid) -> None:
    if grid.dyr is not None:
        with _reading(grid.dyr):
            if not require("andes.io.psse", "grids").read_add(system, str(path_of(grid.dyr))):
                raise ValueError("a record refers to a machine or an exciter that has none")
    if grid.raw is not None:
        # ANDES leaves every device at 60 Hz, whatever the raw file says.
        for model in system.models.values():
            if "fn" in model.num_params:
                model.fn.v[:] = [system.config.freq] * model.n


def open_case(grid: Grid) -> Any:
    """An ANDES system to which devices can still be added."""
    system = _read_flow(grid)
    _add_dynamics(system, grid)
    _switch_off_events(system)
    return system


def _switch_off_events(system: Any) -> int:
    count = 0
    for name in _OWN_EVENTS:
        status = system.models[name].u.v
        count += sum(map(bool, status))
        status[:] = [0] * len(status)
    return count


def solve_flow(system: Any, grid: Grid) -> None:
    """Fix the list of devices, and solve the power flow."""
    with _reading(" and ".join(grid.files.values())):
        if not system.setup():
            raise ValueError("its devices cannot be linked")
        solved = system.PFlow.run()
    if not solved:
        buses = system.Bus
        mismatch = np.nan_to_num(np.hypot(system.dae.g[buses.a.a], system.dae.g[buses.v.a]))
        raise DataError(
            f"{_main_file(grid)}: the power flow has no solution. The largest mismatch is at bus "
            f"{buses.idx.v[int(mismatch.argmax())]}. Check the loads and the lines near it, and "
            "that the case has a slack bus."
        )
    # A dyr file gives these on the machine's base, and ANDES would take them as on the system's.
    steam = system.IEEEG1
    for speed in (steam.UO, steam.UC) if steam.n else ():
        speed.v *= steam.Sn.v / system.config.mva
    power = float(grid.loads == "power")
    loads = system.PQ.config
    loads.p2p, loads.q2q, loads.p2z, loads.q2z = power, power, 1 - power, 1 - power
    loads.p2i = loads.q2i = 0.0


def initialise(system: Any, grid: Grid) -> None:
    files = " and ".join(grid.files.values())
    with _reading(files):
        system.TDS.init()
    if not system.TDS.test_ok:
        mismatch = np.nan_to_num(np.abs(system.dae.fg), nan=np.inf)
        worst = [at for at in np.argsort(-mismatch)[:3] if mismatch[at] >= system.TDS.config.tol]
        raise DataError(
            f"{files}: the dynamics do not start in a steady state. ANDES's equations are furthest "
            f"from it for {', '.join(system.dae.xy_name[at] for at in worst)}. "
            "Check those devices' limits against the power flow."
        )


def _name(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _generators(system: Any) -> dict[Any, tuple[str, str, bool]]:
    """The bus, the unit and the status of each generator of the power flow."""
    found, count = {}, Counter[str]()
    for model in system.StaticGen.models.values():
        rows = zip(model.idx.v, model.bus.v, model.subidx.v, model.u.v, strict=True)
        for idx, bus, unit, status in rows:
            count[_name(bus)] += 1
            given = unit is not None and unit == unit
            found[idx] = _name(bus), _name(unit if given else count[_name(bus)]), bool(status)
    return found


def _units(system: Any, generators: dict[Any, tuple[str, str, bool]], grid: Grid) -> list[Unit]:
    governors, units = read_governors(system), dict[tuple[str, str], Unit]()
    dynamics = grid.dyr or _main_file(grid)
    for name, model in system.exist.tds.items():
        link = model.idx_params.get("gen")
        for at in range(model.n) if link is not None and link.model == "StaticGen" else ():
            bus, unit, in_service = generators.get(link.v[at], ("", "", False))
            if not (in_service and model.u.v[at]):
                continue
            if model.group == "SynGen" and not hasattr(model, "M"):
                raise DataError(
                    f"{dynamics}: {name} at bus {bus} dictates the frequency, so it cannot fall. "
                    "Replace it with a machine."
                )
            if (bus, unit) in units and grid.dyr is not None:
                raise DataError(
                    f"{dynamics}: unit {unit} at bus {bus} has two machine models. Remove one."
                )
            while (bus, unit) in units:  # ANDES's own cases may share out one generator.
                unit += "b"
            inertia = float(model.M.v[at]) if model.group == "SynGen" else 0.0
            governor = governors.get(model.idx.v[at]) if inertia else None
            units[bus, unit] = Unit(bus, unit, name, at, inertia, governor)
    bare = [
        f"unit {unit} at bus {bus}"
        for bus, unit, in_service in generators.values()
        if in_service and (bus, unit) not in units
    ]
    if bare:
        raise DataError(
            f"{dynamics}: there are no dynamics for {some(bare)}, in service in "
            f"{_main_file(grid)}, and ANDES needs them. Add a machine model, such as "
            "GENCLS, or make it a negative load."
        )
    return list(units.values())


def _governor_notes(system: Any, units: list[Unit], reduced: bool) -> list[str]:
    kept = {(unit.governor.model, unit.governor.position) for unit in units if unit.governor}
    notes = []
    for name, model in system.TurbineGov.models.items():
        left = [at for at in range(model.n) if model.ue.v[at] and (name, at) not in kept]
        if buses := [_name(system.SynGen.get("bus", model.syn.v[at])) for at in left]:
            notes.append(
                f"The {name} governor at bus {some(buses)} is linearised. Its limits act only as "
                "they did in the fitted runs, and droop and headroom parameters do not reach it."
                if reduced
                else f"In ANDES, droop and headroom parameters do not reach the {name} governor "
                f"at bus {some(buses)}."
            )
    if buses := [u.bus for u in units if u.governor and starts_too_low(system, u.governor)]:
        notes.append(
            f"The governor at bus {some(buses)} starts below its lower limit, which is therefore "
            "moved down to it."
        )
    if reduced and any(model.startswith("HYGOV") for model, _ in kept):
        notes.append(
            "HYGOV follows ANDES's equations and not PSS/E's. They leave out Tr, take Tw on the "
            "system's base, and limit only the integral of the gate's order."
        )
    return notes


def take_inventory(grid: Grid) -> Inventory:
    """Check the case from end to end."""
    if grid.raw is not None:
        check_raw(grid.raw)
    system, file = _read_flow(grid), _main_file(grid)
    generators, notes = _generators(system), []
    if grid.dyr is not None:
        check_dyr(grid.dyr)
    _add_dynamics(system, grid)
    if events := _switch_off_events(system):
        notes.append(f"The case's own {events} timed event(s) are switched off.")
    solve_flow(system, grid)
    initialise(system, grid)
    units = _units(system, generators, grid)
    if not any(unit.inertia > 0 for unit in units):
        raise DataError(f"{file} has no synchronous machine in service, and ANDES needs one.")
    live = np.setdiff1d(np.flatnonzero(system.Bus.ue.v), system.Bus.islanded_buses)
    return Inventory(
        file=file,
        nominal_hz=_nominal_hz(system),
        mva=float(system.config.mva),
        buses=[_name(system.Bus.idx.v[at]) for at in live],
        units=units,
        notes=notes + _governor_notes(system, units, reduced=grid.case is not None),
    )


def _nominal_hz(system: Any) -> float:
    return float(next(model.fn.v[0] for model in system.SynGen.models.values() if model.n))


def bus_of(system: Any, name: str) -> Any:
    return next(idx for idx in system.Bus.idx.v if _name(idx) == name)
