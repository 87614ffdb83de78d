"""Config keys of a fleet, and of its events."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, field_validator

from freqbound.config.base import Count, Number, is_null
from freqbound.config.events import Argument, Part, Step

#: How the files that PyPSA writes a whole network to end.
NETWORK_SUFFIXES = (".nc", ".h5", ".hdf5")


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


class Named(Part):
    """A generator, storage unit or link. `component` tells apart two of the same name."""

    unit: str
    component: Literal["Generator", "StorageUnit", "Link"] | None = None


def _named(given: Any) -> tuple[Named, ...]:
    entries = (entry if isinstance(entry, dict) else {"unit": entry} for entry in _listed(given))
    return tuple(map(Named.model_validate, entries))


_Names = Annotated[tuple[Named, ...], BeforeValidator(_named)]


class EveryUnit(Part):
    """Every unit that can trip, in turn."""

    but: _Names = Field((), alias="except")


class Largest(EveryUnit):
    """Each area's largest infeeds at each point, in turn."""

    largest: Count = Field(gt=0)


Trip = Largest | EveryUnit | tuple[Named, ...]


def _trip(given: Any) -> Trip:
    if given == "all":
        return EveryUnit.model_validate({})
    if isinstance(given, dict) and given.keys() & {"largest", "except"}:
        return (Largest if "largest" in given else EveryUnit).model_validate(given)
    if not given or (isinstance(given, dict) and "unit" not in given):
        raise ValueError(
            "write all, {largest: 3}, {except: [coal_1]}, {unit: coal_1}, or a list of names"
        )
    return _named(given)


class LoadStep(Step):
    """Load that is added in the area of a bus, which may be left out if there is one area."""

    bus: str | None = None


class Events(Part):
    """What happens at t = 0 in one contingency. Its other keys override parameters."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number] = Field(init=False)

    trip: Annotated[Trip, BeforeValidator(_trip)] | None = None
    load_step: LoadStep | None = None


class Carrier(Part):
    """The units of one carrier. Its other keys are the block's arguments, per unit on `p_nom`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Argument] = Field(init=False)

    H: Number | None = Field(None, ge=0, description="Inertia constant in seconds, on `p_nom`.")
    block: str | None = Field(None, description="The governor or service of each unit.")
    trips: bool = Field(True, description="`false` leaves them out of `all` and `largest`.")
    sustain_s: Number = Field(
        900.0, gt=0, description="How long a store must be able to hold the output that it gives."
    )
    responds_at: Literal["bus0", "bus1"] | None = Field(
        None, description="The end of a link that has the inertia and the block. Usually `bus1`."
    )

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class AreaLimits(Part):
    """An area's own limits. Those left out are as under `limits`."""

    nadir_hz: Number | None = Field(None, gt=0)
    rocof_hz_s: Number | None = Field(None, gt=0)
    steady_state_hz: Number | None = Field(None, gt=0)
    under_hz: Number | None = Field(None, gt=0)
    over_hz: Number | None = Field(None, gt=0)
    band_hz: Number | None = Field(None, gt=0)


class Area(Part):
    """A synchronous area. Those that are not listed are found from the lines and transformers."""

    buses: Annotated[tuple[str, ...], BeforeValidator(_listed)] = Field(
        (),
        description="It has these buses, and all that lines and transformers join to them. `*` "
        "in a name stands for any text. By default it is the bus of the area's own name.",
    )
    nominal_hz: Number | None = Field(None, gt=0, description="In place of `model.nominal_hz`.")
    load_damping: Number | None = Field(None, ge=0, description="In place of the fleet's.")
    limits: AreaLimits = Field(
        default_factory=AreaLimits, description="In place of the same keys under `limits`."
    )
    simulated: bool = Field(
        True, description="`false` makes it the outside world, whose frequency is not judged."
    )


class Fleet(Part):
    """A PyPSA network's own units, on one frequency for each synchronous area."""

    network: str | None = Field(
        None,
        description="The network's `.nc` or `.h5` file. By default it is `seeds.file`. "
        "`optimize_stable` and `audit` take the network that they are given instead.",
    )
    load_damping: Number = Field(
        0.0, ge=0, description="Per cent of load for each per cent of frequency."
    )
    carriers: dict[str, Carrier] = Field(
        description="Every carrier of a generator, storage unit or link."
    )
    areas: dict[str, Area] = Field(
        default_factory=dict, description="Areas to name, to join, or to give their own limits."
    )

    @field_validator("carriers", "areas", mode="before")
    @classmethod
    def _bare_names(cls, given: Any) -> Any:
        """A name with nothing after it has the defaults."""
        if not isinstance(given, dict):
            return {} if is_null(given) else given
        return {str(name): {} if is_null(entry) else entry for name, entry in given.items()}
