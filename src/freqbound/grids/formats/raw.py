"""Read a PSS/E raw file."""

from functools import partial

from freqbound.errors import ConfigError
from freqbound.grids.case import Case
from freqbound.grids.formats import equipment, links, transformers
from freqbound.grids.formats.draft import Draft
from freqbound.grids.formats.generators import read_generator
from freqbound.grids.formats.islands import drop_dead_islands
from freqbound.grids.formats.sections import HEADER, cut
from freqbound.grids.formats.stored import held_links


def read_raw(content: bytes, file: str) -> Case:
    """Return the case in a raw file of version 30 to 35. `file` is its name, for messages.

    Whatever is left out, changed or wrong is in the case's `findings`. A case with a fatal one
    lacks the records at fault, and must not be simulated.

    Raises:
        ConfigError: If the content is not a raw file of such a version.
    """
    raw = cut(content, file)
    if not raw.records["bus"] and not any(finding.fatal for finding in raw.findings):
        raise ConfigError(f"{file} has no buses. {HEADER} The bus records follow.")
    draft = Draft(raw)
    tables: dict[int, transformers.Correction] = {}
    devices: list[links.Device] = []
    draft.each("bus", equipment.read_bus)
    draft.each("load", equipment.read_load)
    draft.each("fixed shunt", equipment.read_fixed_shunt)
    draft.each("switched shunt", equipment.read_switched_shunt)
    draft.each("generator", read_generator)
    draft.each("branch", equipment.read_branch)
    draft.each("switching device", equipment.read_branch)
    draft.each("impedance correction", partial(transformers.read_correction, tables))
    draft.each("transformer", partial(transformers.read_transformer, tables))
    draft.each("two-terminal DC line", partial(links.read_two_terminal, devices))
    draft.each("VSC DC line", partial(links.read_vsc, devices))
    draft.each("multi-terminal DC line", partial(links.read_multi_terminal, devices))
    draft.each("FACTS device", partial(links.read_facts, devices))
    draft.each("induction machine", partial(links.read_induction_machine, devices))
    draft.each("GNE device", partial(links.read_gne, devices))
    held = []
    # With records missing, islands and mismatches would be false alarms.
    if not any(finding.fatal for finding in raw.findings):
        drop_dead_islands(draft)
        held = held_links(draft, devices)
    return Case(
        file,
        raw.mva,
        raw.nominal_hz,
        list(draft.buses.values()),
        draft.loads,
        draft.shunts,
        draft.branches,
        draft.generators,
        held,
        sorted(raw.findings, key=lambda finding: finding.line),
        draft.disconnected_units,
    )
