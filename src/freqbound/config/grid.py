"""Config keys of a grid case, of the resources added to it, and of its events."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    WrapValidator,
    field_validator,
    model_validator,
)

from freqbound.config.base import Count, Number, Section
from freqbound.errors import suggest

#: The keys of a contingency that are not parameters.
EVENTS = ("trip", "load_step")


class _Part(Section):
    """A section that lies too deep for the config's own search for a mistyped key."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict) and cls.model_config["extra"] == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in given:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}. {suggest(key, known).rstrip('.')}")
        return given


class Unit(_Part):
    """A generating unit. `unit` may be left out where its bus has only one."""

    bus: str
    unit: str | None = None


class EveryUnit(_Part):
    """Every generating unit in turn."""

    but: tuple[Unit, ...] = Field((), alias="except")


class LoadStep(_Part):
    """Active power that is added to the load at a bus."""

    bus: str
    mw: Number

    @field_validator("mw", mode="before")
    @classmethod
    def _one_size(cls, mw: Any) -> Any:
        if isinstance(mw, dict):
            raise ValueError(
                "give one size here. To sample it, give the range under model.parameters, "
                "as the contingency's name followed by _mw"
            )
        return mw


def _trip(given: Any) -> Unit | EveryUnit:
    if given == "all" or (isinstance(given, dict) and "except" in given):
        return EveryUnit.model_validate({} if given == "all" else given)
    if not isinstance(given, dict):
        raise ValueError("write {bus: 2, unit: 1}, or all, or {except: [{bus: 1}]}")
    return Unit.model_validate(given)


class _Contingency(_Part):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    trip: Annotated[Unit | EveryUnit, BeforeValidator(_trip)] | None = None
    load_step: LoadStep | None = None

    @model_validator(mode="after")
    def _one_event(self) -> Self:
        if self.trip is not None and self.load_step is not None:
            raise ValueError("give a trip or a load_step, and the other a contingency of its own")
        return self


def _contingency(given: Any, overrides: Any) -> Any:
    if isinstance(given, dict) and any(isinstance(given.get(key), dict | str) for key in EVENTS):
        checked = _Contingency.model_validate(given)
        return checked.model_dump(mode="json", by_alias=True, exclude_none=True)
    return overrides(given)


#: Parameter overrides, and for a grid one of the EVENTS, as plain data.
Contingency = Annotated[
    dict[str, Number], WrapValidator(_contingency), PlainSerializer(lambda entry: entry)
]


def event_of(contingency: dict[str, Any]) -> Unit | EveryUnit | LoadStep | None:
    if isinstance(contingency.get("trip"), dict):
        return _trip(contingency["trip"])
    if isinstance(contingency.get("load_step"), dict):
        return LoadStep.model_validate(contingency["load_step"])
    return None


def overrides_of(contingency: dict[str, Any]) -> dict[str, float]:
    return {name: value for name, value in contingency.items() if not isinstance(value, dict)}


def _argument(given: Any, as_number: Any) -> Any:
    if isinstance(given, list | tuple):
        return [_argument(item, as_number) for item in given]
    return as_number(given)


_Argument = Annotated[Number, WrapValidator(_argument), PlainSerializer(lambda value: value)]


class Resource(_Part):
    """A block at a bus. Its other keys are the block's arguments, with powers in MW."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, _Argument] = Field(init=False)

    bus: str
    block: str | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Grid(_Part):
    """A power-flow case and its dynamics. `andes:` before a path means one of ANDES's own cases."""

    raw: str | None = Field(None, description="The power flow, as a PSS/E raw file.")
    dyr: str | None = Field(None, description="Its dynamics, as a PSS/E dyr file.")
    case: str | None = Field(None, description="In place of `raw`: an ANDES xlsx or json case.")
    loads: Literal["power", "impedance"] = Field(
        "power", description="What every load keeps constant as the voltage changes."
    )
    frequency: Literal["centre", "machines"] = Field(
        "centre", description="The centre of inertia, or the worst of the machines."
    )
    resources: dict[str, Resource] = Field(
        default_factory=dict, description="Blocks to add, by name: `{bus, block, arguments…}`."
    )
    min_voltage_pu: Number = Field(
        0.8, gt=0, lt=1, description="The reduced model is not trusted in a deeper voltage dip."
    )
    runs: Count = Field(
        10,
        ge=3,
        le=40,
        description="Most full simulations to fit and test a contingency's model. With 3, none is "
        "left to test it between the others.",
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
    def files(self) -> dict[str, str]:
        """The power flow's file and then that of the dynamics, by key."""
        return {key: name for key in ("raw", "case", "dyr") if (name := getattr(self, key))}
