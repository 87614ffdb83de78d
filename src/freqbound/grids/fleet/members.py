"""The rows of a network's tables that may be units, each with its carrier's settings."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from freqbound.config import fleet as keys
from freqbound.errors import ConfigError, DataError, some, suggest
from freqbound.grids.case import identifier
from freqbound.grids.fleet import responses
from freqbound.grids.fleet.areas import Layout
from freqbound.grids.fleet.components import COMPONENTS, Tables

#: The size that `on_` counts in, where the network leaves a unit's size open.
OPEN_SIZE_MW = 100.0
#: The block whose H is the energy of rotors behind a converter, and no synchronous inertia.
OWN_H = "wind_inertia"


@dataclass(frozen=True, eq=False)
class Member:
    """A row of a component's table, with what the config says of its carrier."""

    component: str
    row: Any
    carrier: keys.Carrier
    ports: dict[str, str]
    H: float

    def __str__(self) -> str:
        return f"{self.component} {self.row.name!r}"

    @property
    def key(self) -> str:
        return f"model.fleet.carriers.{self.row.carrier}"

    @property
    def homes(self) -> list[str]:
        """The buses that its inertia and its block may be at, the likeliest first."""
        ports = [self.carrier.responds_at] if self.carrier.responds_at else ["bus1", "bus0"]
        return [self.ports[port] for port in ("bus", *ports) if port in self.ports]


def check_carriers(tables: Tables, settings: keys.Fleet) -> None:
    for name, carrier in settings.carriers.items():
        responses.check_block(carrier.block, carrier.arguments, f"model.fleet.carriers.{name}")
    used: dict[str, str] = {}
    for component in COMPONENTS:
        for name, carrier in tables.static(component)["carrier"].items():
            used.setdefault(carrier, f"{component} {name!r}")
    if missing := [carrier for carrier in used if carrier not in settings.carriers]:
        spare = [name for name in settings.carriers if name not in used]
        hint = suggest(missing[0], spare)
        raise ConfigError(
            "model.fleet.carriers lacks "
            + some([f"{carrier!r} (of {used[carrier]})" for carrier in missing])
            + f". List each, as in {missing[0] or repr('')}: {{H: 4, block: TGOV1}}, or with {{}} "
            "if it has no inertia and no response."
            + (f" It has {hint.split()[-1][:-1]}, which no unit uses." * hint.startswith("Did"))
        )


def members_of(tables: Tables, settings: keys.Fleet, layout: Layout) -> list[Member]:
    found = []
    for component in COMPONENTS:
        for _, row in tables.static(component).iterrows():
            carrier, own = settings.carriers[row.carrier], tables.own_number(component, row, "H")
            H = 0.0 if carrier.block == OWN_H else (carrier.H or 0.0) if own is None else own
            found.append(member := Member(component, row, carrier, tables.ports(row), H))
            for bus in member.ports.values() or [""]:
                layout.place(bus, str(member))
            if H < 0:
                raise DataError(f"{member} has {H:g} in its column H. Give zero or more.")
    return found


def size_of(member: Member) -> tuple[float, tuple[float, float]]:
    """Its MW at `on_` = 1, and the range of `on_`. No solve changes the first."""
    row = member.row
    if row.p_nom_extendable:
        size = row.p_nom_mod or OPEN_SIZE_MW
        # With no bound, it is drawn up to twice what there is.
        known = max(row.p_nom, row.p_nom_opt, row.p_nom_min, size)
        low, high = row.p_nom_min, min(row.p_nom_max, 2 * known)
    elif 0 <= row.p_nom < np.inf:
        size, low, high = row.p_nom_mod or row.p_nom or OPEN_SIZE_MW, row.p_nom, row.p_nom
    else:
        raise DataError(
            f"{member} has p_nom = {row.p_nom}. Give its rating, or give its carrier no H, no "
            "block and trips: false."
        )
    low = 0.0 if row.get("committable", False) else low
    return float(size), (float(low / size), float(high / size))


def labels_of(members: list[Member]) -> list[str]:
    """Names that a parameter can have. Those that would be alike get their component's too."""
    plain = [identifier(str(member.row.name)) for member in members]
    counts, labels, taken = Counter(plain), [], set(plain)
    for member, label in zip(members, plain, strict=True):
        if counts[label] > 1:
            label = stem = f"{member.component}_{label}"
            number = 1
            while label in taken:
                label = f"{stem}_{(number := number + 1)}"
            taken.add(label)
        labels.append(label)
    return labels
