"""The report on a case that `freqbound inspect` prints."""

from collections import Counter

from freqbound.config import combine
from freqbound.grids.description import Description
from freqbound.grids.formats.report import listing
from freqbound.grids.loading import examine
from freqbound.grids.model import GridModel
from freqbound.grids.parameters import fitted_devices

#: The largest infeeds that are named, as the first trips to try.
_LARGEST = 5


def _contents(grid: Description) -> list[str]:
    case, units = grid.case, sorted(grid.units, key=lambda unit: -unit.generator.mw)
    voltages = {bus.number: bus.voltage for bus in case.buses}
    load = sum(
        (x.power + v * (x.current + v * x.impedance)).real
        for x in case.loads
        for v in [voltages[x.bus]]
    )
    models = Counter(fitted.model for fitted in fitted_devices(grid))
    largest = (f"{unit.label} ({unit.generator.mw:,.0f} MW)" for unit in units[:_LARGEST])
    return [
        f"{case.file}: {sum(not bus.internal for bus in case.buses):,} buses and "
        f"{len(case.branches):,} branches in {len(set(grid.islands().values()))} island(s), "
        f"at {case.nominal_hz:g} Hz on {case.mva:g} MVA.",
        f"{load:,.0f} MW of load, and {len(units):,} units in service with "
        f"{sum(unit.kinetic_mws for unit in units):,.0f} MW·s of kinetic energy.",
        f"Largest infeeds: {', '.join(largest)}.",
        "Models: "
        f"{', '.join(f'{count} {name}' for name, count in sorted(models.items())) or 'none'}.",
    ]


def _verdict(model: GridModel | None) -> str:
    if model is None:
        return "The case cannot be simulated."
    return (
        f"The case can be simulated, with steps of 1/{1 / model.step_s:.0f} s. With no event, no "
        f"state moves by more than {model.drift:.0e} in a second."
    )


def inspect_case(raw: str, dyr: str, **keys: object) -> tuple[str, bool]:
    """The report, and whether the case can be simulated. `keys` are those of `model.grid`."""
    grid = {"raw": raw, "dyr": dyr, **keys}
    config = combine({"model": {"grid": grid}, "contingencies": {"none": {"trip": "all"}}})
    description, model = examine(config.model_copy(update={"contingencies": {}}))
    usable = not any(finding.fatal for finding in description.findings)
    parts = ["\n".join(_contents(description))] if description.case.buses else []
    findings = [f for f in description.findings if not model or f.text != model.distance]
    parts += [
        listing(findings),
        model.distance if model else "",
        _verdict(model if usable else None),
    ]
    return "\n\n".join(filter(None, parts)), usable
