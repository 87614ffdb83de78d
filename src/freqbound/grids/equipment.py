"""Match the records of a dyr file with models, and with the units and loads of the raw file."""

import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from freqbound.errors import ModelError, suggest
from freqbound.grids.case import Case, Finding, Generator, Load, Record, identifier
from freqbound.grids.devices.definition import Device, Port
from freqbound.grids.devices.library import library
from freqbound.grids.devices.signals import signal

#: In place of a model: leave its records out.
OMIT = "omit"
#: Records that set up a disturbance or an output, and are no part of the grid.
_NOT_EQUIPMENT = ("TOGGLE", "TOGGLER", "FAULT", "ALTER")
#: After its name, a user's model gives its kind, its place and the counts of its four arrays.
_USER_HEADER = 6
#: What the last two letters of a load model's name select loads by.
_SELECTORS = {"BL": "bus", "OW": "owner", "ZN": "zone", "AR": "area", "AL": None}
_SOURCES = ("machine", "converter")


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model with one record's values."""

    device: Device
    record: Record
    numbers: dict[str, float]
    switches: tuple[tuple[str, int], ...]
    #: The buses and identifiers that it names, by field.
    names: dict[str, str]

    @property
    def model(self) -> str:
        return self.record.user_model or self.record.model

    @property
    def label(self) -> str:
        return identifier(f"{self.record.bus}_{self.record.id}")

    def parameter(self, number: str) -> str:
        """The name under which a config sets or samples one of its numbers."""
        return f"{self.model}_{number}_{self.label}"


@dataclass(eq=False)
class Unit:
    """A generator, with a device of each kind that the dyr file gives it."""

    generator: Generator
    devices: dict[str, Fitted] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.generator.label

    @property
    def terminal(self) -> int:
        return self.generator.terminal or self.generator.bus

    @property
    def source(self) -> Fitted | None:
        """Its machine or its converter."""
        return self.devices.get("machine") or self.devices.get("converter")

    @property
    def kinetic_mws(self) -> float:
        machine = self.devices.get("machine")
        return machine.numbers.get("H", 0.0) * self.generator.mva if machine else 0.0

    @property
    def is_infinite_bus(self) -> bool:
        return "machine" in self.devices and self.devices["machine"].numbers.get("H") == 0


@dataclass(eq=False)
class Equipment:
    #: Those out of service too.
    units: list[Unit]
    #: Each load model, and the places in `Case.loads` of the loads that it is for.
    load_models: list[tuple[Fitted, list[int]]]
    findings: list[Finding]


def _fit(device: Device, record: Record) -> Fitted:
    """Raises ValueError with what is wrong."""
    values, fields = list(record.values), device.fields
    if record.user_model:
        header = [value.upper() for value in values].index(record.user_model)
        values = values[header + 1 + _USER_HEADER :]
    if len(values) != len(fields):
        raise ValueError(f"has {len(values)} values, and needs {len(fields)}: {', '.join(fields)}")
    numbers, switches, names = {}, {}, {}
    for (name, kind), text in zip(fields.items(), values, strict=True):
        if kind == "id":
            names[name] = text.upper()
            continue
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or (kind != "number" and not value.is_integer()):
            raise ValueError(
                f"has {text!r} for {name}. Give a {'whole ' * (kind != 'number')}number"
            )
        if kind == "number":
            numbers[name] = value
        elif kind == "switch":
            switches[name] = int(value)
        else:
            names[name], switches[name] = str(int(value)), int(value != 0)
    return Fitted(device, record, numbers, tuple(switches.items()), names)


def _selects(record: Record, load: Load) -> bool:
    key = _SELECTORS.get((record.user_model or record.model)[-2:], "bus")
    return record.id in ("*", load.id) and (key is None or str(getattr(load, key)) == record.bus)


@functools.lru_cache(maxsize=1024)
def _signals(device: Device, switches: tuple[tuple[str, int], ...]) -> tuple[set[str], set[Port]]:
    """Its own unit's signals that it reads, with their stand-ins, and its outputs."""
    traced = device.traced(switches)
    read = {port.name for port in traced.ports() if not port.link}
    return read | {d for name in read if isinstance(d := signal(name).default, str)}, set(
        traced.outputs
    )


def _idle(unit: Unit) -> str | None:
    """The kind of a control that no other device listens to, such as the exciter of a GENCLS."""
    if unit.source is None:
        return next(iter(unit.devices), None)
    try:
        signals = {kind: _signals(f.device, f.switches) for kind, f in unit.devices.items()}
    except ModelError:  # It is reported, with its line, when the device is wired.
        return None
    for kind, (_, outputs) in signals.items():
        read = {name for other, (names, _) in signals.items() if other != kind for name in names}
        if kind not in _SOURCES and not any(port.link or port.name in read for port in outputs):
            return kind
    return None


class _Matcher:
    def __init__(self, case: Case, file: str, substitutes: Mapping[str, Device | str]) -> None:
        self._case, self._file, self._substitutes = case, file, substitutes
        self.result = Equipment([Unit(generator) for generator in case.generators], [], [])
        self._units = {(str(u.generator.bus), u.generator.id): u for u in self.result.units}
        self._disconnected = {(str(bus), name) for bus, name in case.disconnected_units}
        self._unknown = defaultdict[str, list[Record]](list)
        self._loads_at = defaultdict[str, list[int]](list)
        for place, load in enumerate(case.loads):
            self._loads_at[str(load.bus)].append(place)

    def _note(self, record: Record, text: str, topic: str, fatal: bool = False) -> None:
        what = f"{record.user_model or record.model} at {record.bus}, id {record.id},"
        self.result.findings.append(
            Finding(self._file, record.line, f"{what} {text}.", fatal, topic)
        )

    def _unit_of(self, record: Record) -> Unit | None:
        names = record.id, record.id.lstrip("0")
        return next(filter(None, (self._units.get((record.bus, name)) for name in names)), None)

    def take(self, record: Record) -> None:
        name, unit = record.user_model or record.model, self._unit_of(record)
        model = (
            self._substitutes.get(name)
            or library().get(name)
            or self._substitutes.get(record.model)
        )
        idle = (record.bus, record.id) in self._disconnected or (
            unit and not unit.generator.in_service
        )
        if name in _NOT_EQUIPMENT:
            return self._note(record, "is a timed event, which is switched off", "timed events")
        if isinstance(model, str):
            return self._note(
                record, "is left out, as `substitute` says", f"{name} records left out"
            )
        if name in self._substitutes and model is not None:
            self._note(record, f"is simulated as {model.name}", f"{name} records with a substitute")
        if idle and not (model and model.kind == "load"):
            self._note(
                record, "is for a unit that is out of service", "records of units out of service"
            )
        if model is None:
            self._unknown[name] += [] if idle else [record]
            return None
        try:
            fitted = _fit(model, record)
        except ValueError as error:
            return self._note(record, str(error), "records that cannot be read", fatal=not idle)
        if model.kind == "load":
            return self._place_on_loads(fitted)
        if unit is None:
            text = f"is for a unit that {self._case.file} does not have, and is left out"
            return None if idle else self._note(record, text, "records of units that do not exist")
        rival = unit.source if model.kind in _SOURCES else unit.devices.get(model.kind)
        if rival:
            text = f"is a second {model.kind}, after that on line {rival.record.line}. Remove one"
            return self._note(record, text, "units with two models of one kind", fatal=not idle)
        unit.devices[model.kind] = fitted
        return None

    def _place_on_loads(self, fitted: Fitted) -> None:
        record, loads = fitted.record, self._case.loads
        by_bus = _SELECTORS.get(fitted.model[-2:], "bus") == "bus"
        candidates = self._loads_at.get(record.bus, []) if by_bus else range(len(loads))
        if places := [place for place in candidates if _selects(record, loads[place])]:
            self.result.load_models.append((fitted, places))
        else:
            self._note(record, "is for no load in service, and is left out", "models with no load")

    def _let_the_narrowest_win(self) -> None:
        """As in PSS/E, a bus's record replaces an owner's, a zone's, an area's and the system's."""
        order, taken, kept = list(_SELECTORS), set(), []

        def width(entry: tuple[Fitted, list[int]]) -> tuple[int, bool]:
            suffix = entry[0].model[-2:]
            return order.index(suffix) if suffix in order else 0, entry[0].record.id == "*"

        for fitted, places in sorted(self.result.load_models, key=width):
            if free := [place for place in places if (fitted.device, place) not in taken]:
                taken |= {(fitted.device, place) for place in free}
                kept.append((fitted, free))
            else:
                self._note(fitted.record, "is overridden at all its loads", "models with no load")
        self.result.load_models = kept

    def _refuse_unknown(self) -> None:
        running = [unit for unit in self.result.units if unit.generator.in_service]
        capacity = sum(unit.generator.mva for unit in running) or 1.0
        inertia = sum(unit.kinetic_mws for unit in running) or 1.0
        unknown = {name: records for name, records in self._unknown.items() if records}
        line = ", ".join(f"{name}: {OMIT}" for name in unknown)
        for name, records in unknown.items():
            units = set(filter(None, map(self._unit_of, records)))
            shares = (
                f", on units with {sum(unit.generator.mva for unit in units) / capacity:.1%} "
                "of the "
                f"capacity and {sum(unit.kinetic_mws for unit in units) / inertia:.1%} of the "
                "inertia"
            )
            # A near name of another kind of device would be worse than no hint.
            alike = [known for known in library() if known[:5] == name[:5]]
            text = (
                f"There is no model {name}, which {len(records)} record(s) "
                f"use{shares * bool(units)}. "
                f"To leave it out, write under model.grid `substitute: {{{line}}}`, or give "
                "your own "
                f"as `{name}: my_model.py:device`. {suggest(name, alike) if alike else ''}"
            )
            self.result.findings.append(Finding(self._file, records[0].line, text.strip(), True))

    def _check_units(self) -> None:
        refused = {
            self._unit_of(record) for records in self._unknown.values() for record in records
        }
        for unit in self.result.units:
            generator, source = unit.generator, unit.source
            if source is None and generator.in_service and unit not in refused:
                text = (
                    f"Unit {unit.label} has no machine or converter, so its "
                    f"{generator.mw:g} MW are taken as a negative load that keeps its admittance."
                )
                finding = Finding(
                    self._case.file, generator.line, text, False, "units with no dynamics"
                )
                self.result.findings.append(finding)
            while idle := _idle(unit):
                record = unit.devices.pop(idle).record
                if generator.in_service and unit not in refused:
                    self._note(record, "has nothing to control, and is left out", "idle controls")

    def finish(self) -> Equipment:
        self._let_the_narrowest_win()
        self._refuse_unknown()
        self._check_units()
        return self.result


def match(
    case: Case, records: list[Record], file: str, substitutes: Mapping[str, Device | str]
) -> Equipment:
    """`file` is the dyr file's name, and `substitutes` has a device or OMIT for some models."""
    matcher = _Matcher(case, file, substitutes)
    for record in records:
        matcher.take(record)
    return matcher.finish()
