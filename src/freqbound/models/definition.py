"""What a user writes to describe a power system."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from freqbound.errors import ModelError, suggest

MAX_STATES = 1000
MAX_PARAMETERS = 1000


@dataclass(frozen=True)
class Parameter:
    """An input of a model, which a config can set or sample.

    Attributes:
        default: Its value where the config gives none.
        unit: Its unit, for the dataset's metadata and the figures. Nothing is converted.
        description: What it is, in a few words.
    """

    default: float
    unit: str = ""
    description: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """A frequency-response model, as plain Python functions.

    They read time as `t`, states as `x.name` and parameters as `p.name`, with the nominal
    frequency as `p.nominal_hz`.

    Attributes:
        states: Names of the states. Blocks that `rhs` calls add their own.
        parameters: Each parameter's default and unit. Blocks add their own here too.
        rhs: `rhs(t, x, p)` lists the time derivative of each state.
        frequency: `frequency(x, p)` is the deviation from nominal in Hz, or a mapping of
            several, of which the worst counts.
        initial: `initial(p)` lists the states just after the disturbance. Zeros by default.
        feasible: `feasible(p)` lists comparisons that parameters must meet to be simulated.
        valid: `valid(x, p)` lists comparisons that must keep holding, or the point has diverged.
        direction: Which deviations the criteria count: `"both"`, `"fall"` or `"rise"`.
        trusted: `trusted(x, p)` lists comparisons outside which the model is no longer a fair
            picture of the system. A point that breaks one is simulated on, and is `uncertain`.
    """

    states: Sequence[str]
    parameters: Mapping[str, Parameter]
    rhs: Callable[[Any, Any, Any], Any]
    frequency: Callable[[Any, Any], Any]
    initial: Callable[[Any], Any] | None = None
    feasible: Callable[[Any], Any] | None = None
    valid: Callable[[Any, Any], Any] | None = None
    direction: Literal["both", "fall", "rise"] = "both"
    trusted: Callable[[Any, Any], Any] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.states, str) or not self.states:
            raise ModelError('states must be a list of names, such as ["omega", "power"].')
        if not isinstance(self.parameters, Mapping):
            raise ModelError('parameters must be a mapping, such as {"H": Parameter(4.0, "s")}.')
        for kind, names, most in (
            ("states", list(self.states), MAX_STATES),
            ("parameters", list(self.parameters), MAX_PARAMETERS),
        ):
            if len(names) > most:
                raise ModelError(f"{len(names)} {kind} exceed the limit of {most}. Aggregate some.")
            for name in names:
                if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
                    raise ModelError(f"{kind}: {name!r} must be a Python name, such as T_gov.")
                if names.count(name) > 1 or name == "nominal_hz":
                    raise ModelError(f"{kind}: the name {name!r} is already taken. Rename it.")
        for name, parameter in self.parameters.items():
            if not isinstance(getattr(parameter, "default", None), int | float):
                raise ModelError(f'parameters: write {name!r} as Parameter(4.0, "unit").')
        if self.direction not in ("both", "fall", "rise"):
            raise ModelError(f"direction is {self.direction!r}. Use 'both', 'fall' or 'rise'.")


class Values:
    """States or parameters, to be read by name or unpacked in their declared order."""

    def __init__(self, kind: str, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values, _kind=kind, _names=list(values))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        known = [key for key in self.__dict__ if not key.startswith("_")]
        raise ModelError(
            f"{name!r} is not a declared {self._kind}. "
            f"Add it to the model's {self._kind}s or correct it. {suggest(name, known)}"
        )

    def __getitem__(self, key: str | int | slice) -> Any:
        if isinstance(key, str):
            return getattr(self, key)
        return [self.__dict__[name] for name in self._names][key]

    def __len__(self) -> int:
        return len(self._names)


def listed(result: Any, names: Sequence[str], what: str) -> list[Any]:
    """Return one value for each state, from a list or a mapping by name."""
    if isinstance(result, Mapping):
        if set(result) != set(names):
            raise ModelError(
                f"it returns {what}s for {', '.join(map(str, result))}. "
                f"Return one for each state: {', '.join(names)}."
            )
        return [result[name] for name in names]
    values = list(result) if isinstance(result, list | tuple) else [result]
    if result is None or len(values) != len(names):
        raise ModelError(
            f"it returns {0 if result is None else len(values)} {what}(s) for {len(names)} "
            f"state(s). Return a list with one for each of: {', '.join(names)}."
        )
    return values


def named_outputs(result: Any) -> dict[str, Any]:
    """Return what `Model.frequency` gave as a mapping."""
    if isinstance(result, list | tuple):
        result = {f"frequency_{index}": value for index, value in enumerate(result, 1)}
    if not isinstance(result, Mapping):
        return {"frequency": result}
    if not result:
        raise ModelError("it returns no output. Return at least one frequency deviation in Hz.")
    return {str(name): value for name, value in result.items()}
