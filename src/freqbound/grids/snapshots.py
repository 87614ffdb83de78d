"""A grid's operating points, from a solved PyPSA network or from raw files of the same network.

A point holds each unit's output and commitment and each area's load. All else is the case's own.
"""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from freqbound.arrays import Floats
from freqbound.errors import DataError, some, suggest
from freqbound.grids.case import Branch, Case, Load
from freqbound.grids.description import Description
from freqbound.grids.fleet.components import Tables, read_network
from freqbound.grids.formats.raw import read_raw
from freqbound.grids.formats.report import listing

#: A network's load of this name stands for the losses, which the power flow works out for itself.
_LOSSES = "losses"
#: A snapshot whose loads or settings differ from the case's by less than this share gets no word.
_NOTICEABLE = 0.01


def _active(load: Load) -> float:
    return (load.power + load.current + load.impedance).real


def _summed(case: Case, key: Callable[[Load], int]) -> pd.Series:
    loads = pd.Series(list(map(_active, case.loads)), list(map(key, case.loads)), dtype=float)
    return loads.groupby(level=0).sum()


def _unit_columns(
    grid: Description, mw: Mapping[str, Floats], on: Mapping[str, Floats], source: str
) -> dict[str, Floats]:
    """Refuses a unit that runs in the snapshots and that the model does not have."""
    labels = {unit.label for unit in grid.units}
    if strays := [label for label in on if label not in labels and on[label].any()]:
        raise DataError(
            f"{source}: {some(strays)} run there, but are out of service in {grid.case.file}. "
            f"Bring each in, as with on_{strays[0]}: {{low: 0, high: 1, integer: true}} and a "
            f"range for mw_{strays[0]} under model.parameters."
        )
    columns, never = dict[str, Floats](), np.zeros(len(next(iter(on.values()))))
    for label in (unit.label for unit in grid.units):
        columns |= {f"mw_{label}": mw.get(label, never), f"on_{label}": on.get(label, never)}
    return columns


def _load_columns(grid: Description, areas: pd.DataFrame) -> dict[str, Floats]:
    """From each area's MW. Areas with no parameter of their own are scaled together."""
    sizes = _summed(grid.case, lambda load: load.area)
    own = [a for a, mw in sizes.items() if mw and f"load_scale_area_{a}" in grid.parameters]
    rest = sizes.drop(own)
    scale = np.ones(len(areas))
    if rest.sum():
        scale = areas[rest.index].sum(axis=1).to_numpy() / rest.sum()
    scales = {f"load_scale_area_{a}": areas[a].to_numpy() / sizes[a] / scale for a in own}
    return {"load_scale": scale, **scales}


def from_network(grid: Description, network: Any) -> pd.DataFrame:
    """A row for each solved snapshot. Generators are named as the units are, such as 135_1."""
    is_file = isinstance(network, str | Path)
    source = str(network) if is_file else "The network"
    tables = Tables(read_network(Path(network), source) if is_file else network)
    generators, labels = tables.static("Generator"), [g.label for g in grid.case.generators]
    for name in generators.index.difference(labels):
        raise DataError(
            f"{source}: generator {name!r} is not a unit of {grid.case.file}. Name each by its bus "
            f"and id. {suggest(name, labels[:200])}"
        )
    for kind in ("StorageUnit", "Store"):
        for name in tables.static(kind).index:
            raise DataError(
                f"{source}: {kind} {name!r} has no place in {grid.case.file}. Remove it."
            )
    absent = [u.label for u in grid.units if u.generator.in_service]
    if absent := [label for label in absent if label not in tables.network.generators.index]:
        raise DataError(f"{source} has no generator for units {some(absent)}. Add them.")
    mw = {name: tables.series("Generator", "p", name) for name in generators.index}
    # PyPSA leaves a snapshot that was not solved empty, or at zero.
    solved = np.nansum(np.abs(list(mw.values())), axis=0) > 0
    if not solved.any():
        raise DataError(f"{source} has not been solved. Call `n.optimize()` before saving it.")
    on = {}
    for name, committable in generators["committable"].items():
        status = tables.series("Generator", "status", name) if committable else 1.0
        on[name] = (status * tables.series("Generator", "active", name))[solved].round(6) + 0.0
    names, sizes = tables.static("Load").index, _summed(grid.case, lambda load: load.area)
    loads = pd.DataFrame(
        {n: tables.finite("Load", "p_set", n) * tables.series("Load", "active", n) for n in names},
        tables.snapshots,
    )[solved].drop(columns=_LOSSES, errors="ignore")
    if set(loads.columns) == {f"area_{area}" for area, size in sizes.items() if size}:
        areas = pd.DataFrame({area: loads.get(f"area_{area}", 0.0) for area in sizes.index})
    else:
        areas = pd.DataFrame(np.outer(loads.sum(axis=1), sizes / sizes.sum()), columns=sizes.index)
    units = _unit_columns(grid, {name: each[solved] for name, each in mw.items()}, on, source)
    return pd.DataFrame(_load_columns(grid, areas) | units, tables.snapshots[solved])


def _read(file: Path) -> Case:
    try:
        case = read_raw(file.read_bytes(), str(file))
    except OSError as error:
        raise DataError(f"{file} cannot be read: {error.strerror}. Remove it or mend it.") from None
    if fatal := [finding for finding in case.findings if finding.fatal]:
        raise DataError(listing(fatal))
    return case


def _branches(case: Case) -> dict[str, complex]:
    def name(branch: Branch) -> str:
        buses = sorted(branch.windings or (branch.start, branch.end))
        return f"{'-'.join(map(str, buses))} circuit {branch.circuit}"

    return {name(b): b.from_to for b in case.branches if min(b.start, b.end) > 0 or b.windings}


def _check_network(case: Case, other: Case) -> None:
    ours, theirs = _branches(case).keys(), _branches(other).keys()
    units = {g.label for g in other.generators} - {g.label for g in case.generators}
    for what, names in (
        ("lacks the branches", ours - theirs),
        ("has the further branches", theirs - ours),
        ("has the further units", units),
    ):
        if names:
            raise DataError(
                f"{other.file} is not the network of {case.file}: it {what} {some(sorted(names))}. "
                "Move it to a run of its own, with that file as model.grid.raw."
            )


def _settings(case: Case) -> dict[str, dict[Any, complex]]:
    shunts: dict[Any, complex] = {}
    for shunt in case.shunts:
        shunts[shunt.bus] = shunts.get(shunt.bus, 0) + shunt.admittance
    return {
        "taps or impedances": _branches(case),
        "shunts": shunts,
        "voltage setpoints": {g.label: g.setpoint for g in case.generators},
        "DC flows": {link.name: link.injections[0][1] for link in case.links if link.injections},
    }


def _differences(case: Case, other: Case, scales: Mapping[int, float]) -> Iterable[str]:
    """What a snapshot holds that its point cannot. `scales` are the point's, by area."""
    for (what, ours), theirs in zip(
        _settings(case).items(), _settings(other).values(), strict=True
    ):
        pairs = ((ours.get(key, 0), theirs.get(key, 0)) for key in ours.keys() | theirs.keys())
        if any(abs(one - two) > _NOTICEABLE * abs(one) for one, two in pairs):
            yield what
    scaled = pd.Series(
        [_active(x) * scales[x.area] for x in case.loads], [x.bus for x in case.loads]
    )
    wrong = _summed(other, lambda load: load.bus).sub(scaled.groupby(level=0).sum(), fill_value=0)
    if wrong.abs().sum() > _NOTICEABLE * scaled.abs().sum():
        yield "shares of the load among the buses"


def from_raw_files(grid: Description, files: list[Path]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each file, by its name, and a sentence on each thing that the rows leave out."""
    case, rows, differing = grid.case, [], dict[str, list[str]]()
    sizes, area_of = _summed(case, lambda load: load.area), {x.bus: x.area for x in case.loads}
    for file in files:
        _check_network(case, other := _read(file))
        areas = _summed(other, lambda load: area_of.get(load.bus, sizes.index[0]))
        loads = _load_columns(grid, areas.reindex(sizes.index, fill_value=0).to_frame().T)
        mw = {g.label: np.array([g.mw]) for g in other.generators}
        on = {g.label: np.array([float(g.in_service)]) for g in other.generators}
        row = {name: x[0] for name, x in (loads | _unit_columns(grid, mw, on, str(file))).items()}
        scales = {a: row["load_scale"] * row.get(f"load_scale_area_{a}", 1) for a in sizes.index}
        for what in _differences(case, other, scales):
            differing.setdefault(what, []).append(file.name)
        rows.append(row)
    notes = [
        f"{len(names)} of {len(files)} snapshots ({some(names, 3)}) have other {what} than "
        f"{case.file}, whose own are simulated."
        for what, names in differing.items()
    ]
    return pd.DataFrame(rows, [file.name for file in files]), notes
