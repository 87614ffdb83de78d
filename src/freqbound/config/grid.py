"""Config keys of a grid case, of the resources added to it, and of its events."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from freqbound.config.base import Count, Number
from freqbound.config.events import Argument, Part, Step, has_event


class Unit(Part):
    """A generating unit. `unit` may be left out where its bus has only one."""

    bus: str
    unit: str | None = None


class EveryUnit(Part):
    """Every generating unit in turn."""

    but: tuple[Unit, ...] = Field((), alias="except")


class Largest(Part):
    """Each point's own largest infeeds, in turn."""

    largest: Count = Field(gt=0)
    but: tuple[Unit, ...] = Field((), alias="except")


class Line(Part):
    """A line, a transformer or a DC line. `circuit` may be left out where there is only one."""

    start: str = Field(alias="from")
    end: str = Field(alias="to")
    circuit: str | None = None


class LoadStep(Step):
    """Active power that is added to the load at a bus."""

    bus: str


Trip = Unit | EveryUnit | Largest | tuple[Unit, ...]


def _trip(given: Any) -> Trip:
    if isinstance(given, list | tuple) and given and all(isinstance(u, dict) for u in given):
        return tuple(map(Unit.model_validate, given))
    if given == "all":
        return EveryUnit.model_validate({})
    if not isinstance(given, dict):
        raise ValueError(
            "write {bus: 2, unit: 1}, a list of those, all, {largest: 3} or {except: [{bus: 1}]}"
        )
    kind = Largest if "largest" in given else EveryUnit if "except" in given else Unit
    return kind.model_validate(given)


def _lines(given: Any) -> tuple[Line, ...]:
    entries = given if isinstance(given, list | tuple) else [given]
    if not entries or not all(isinstance(entry, dict) for entry in entries):
        raise ValueError("write {from: 101, to: 102, circuit: 1}, or a list of those")
    return tuple(map(Line.model_validate, entries))


class Events(Part):
    """What happens at t = 0 in one contingency. Its other keys override parameters."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    trip: Annotated[Trip, BeforeValidator(_trip)] | None = None
    line: Annotated[tuple[Line, ...], BeforeValidator(_lines)] | None = None
    load_step: LoadStep | None = None


def events_of(contingency: dict[str, Any]) -> Events | None:
    return Events.model_validate(contingency) if has_event(contingency) else None


def overrides_of(contingency: dict[str, Any]) -> dict[str, float]:
    return {
        name: value for name, value in contingency.items() if not isinstance(value, dict | list)
    }


class Resource(Part):
    """A block at a bus. Its other keys are the block's arguments, with powers in MW."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Argument] = Field(init=False)

    bus: str
    block: str | None = None
    frequency: Literal["centre", "bus"] = "centre"

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Shares(Part):
    """The shares of a load that keep their power, their current and their impedance."""

    power: Number = Field(0.0, ge=0)
    current: Number = Field(0.0, ge=0)
    impedance: Number = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if abs((whole := self.power + self.current + self.impedance) - 1) > 1e-3:
            raise ValueError(f"the shares add up to {whole:g}; make them add up to 1")
        return self


def _loads(given: Any) -> str | Shares:
    if isinstance(given, dict | Shares):
        return Shares.model_validate(given)
    if given not in tuple(Shares.model_fields):
        raise ValueError(
            "write power, current, impedance, or shares as in {power: 0.5, current: 0.5}"
        )
    return str(given)


def _units(given: Any) -> Any:
    """A unit may go by its label too, which YAML reads as a number unless it is in quotes."""
    if given == "all":
        return given
    entries = given if isinstance(given, list | tuple) else [None]
    if not entries or not all(
        isinstance(u, dict | Unit) or re.match(r"\d+_", str(u)) for u in entries
    ):
        raise ValueError('write all, or a list of units such as [{bus: 135, unit: 1}, "136_1"]')
    named = (
        dict(zip(("bus", "unit"), u.split("_", 1), strict=True)) if isinstance(u, str) else u
        for u in entries
    )
    return tuple(map(Unit.model_validate, named))


class Grid(Part):
    """A `raw` and a `dyr` file. A path that starts with `andes:` is one that ANDES installs."""

    raw: str | None = Field(None, description="The power flow, as a PSS/E raw file.")
    dyr: str | None = Field(None, description="Its dynamics, as a PSS/E dyr file.")
    case: str | None = Field(None, description="In place of `raw`: an ANDES xlsx or json case.")
    loads: Annotated[str | Shares, BeforeValidator(_loads)] = Field(
        "power",
        description="What every load keeps constant as the voltage changes: `power`, `current`, "
        "`impedance`, or shares such as `{power: 0.3, current: 0.3, impedance: 0.4}`.",
    )
    load_damping: Number = Field(
        0.0, ge=0, description="Per cent of load for each per cent of frequency."
    )
    balance: Literal["shared", "swing"] = Field(
        "shared",
        description="Who takes up a change in the balance: the units with no `mw_` of their own, "
        "within their limits, or the swing bus's.",
    )
    reactive_limits: bool = Field(
        True, description="`false` holds each unit's bus at the voltage stored in the file."
    )
    substitute: dict[str, str] = Field(
        default_factory=dict,
        description="For a model of the dyr file: `omit`, or `file.py:device`.",
    )
    dispatch: Annotated[Literal["all"] | tuple[Unit, ...], BeforeValidator(_units)] | None = Field(
        None, description="`all`, or a list of units: sample the `mw_` and `on_` of each."
    )
    frequency: Literal["centre", "machines", "buses"] = Field(
        "centre", description="The centre of inertia, or the worst of the machines or buses."
    )
    resources: dict[str, Resource] = Field(
        default_factory=dict, description="Blocks to add, by name: `{bus, block, arguments…}`."
    )
    min_voltage_pu: Number = Field(
        0.8, gt=0, lt=1, description="For `case`: the reduced model is not trusted in a deeper dip."
    )
    runs: Count = Field(
        10,
        ge=3,
        le=40,
        description="For `case`: most full simulations to fit and test a contingency's model. "
        "With 3, none is left to test it between the others.",
    )

    @field_validator("resources", mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given or {}
        for name in given:
            if not str(name).isidentifier() or str(name).startswith("_"):
                raise ValueError(f"rename {name!r} with letters, digits and _, such as battery_2")
        return {name: entry for name, entry in given.items() if entry not in (None, "null")}

    @model_validator(mode="after")
    def _one_case(self) -> Self:
        if (self.raw is None) == (self.case is None):
            raise ValueError("give raw and dyr, or else case")
        if self.raw is not None and self.dyr is None:
            raise ValueError("a raw file holds no dynamics; give dyr too")
        return self

    @property
    def shares(self) -> Shares:
        return (
            self.loads if isinstance(self.loads, Shares) else Shares.model_validate({self.loads: 1})
        )

    @property
    def files(self) -> dict[str, str]:
        """The power flow's file and then that of the dynamics, by key."""
        return {key: name for key in ("raw", "case", "dyr") if (name := getattr(self, key))}
