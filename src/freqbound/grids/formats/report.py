"""Put findings into words: a few sentences for a dataset, or a list for whoever mends the files."""

from collections import defaultdict
from collections.abc import Iterable

from freqbound.grids.case import Finding

#: How many findings of one topic are shown before the rest are folded into a line.
SHOWN = 5
#: Each fatal finding needs an edit, so more are shown. Beyond this they tend to have one cause.
SHOWN_FATAL = 25


def notes(findings: Iterable[Finding]) -> list[str]:
    """Return a sentence for each topic, with its count and its first few lines."""
    sentences: list[str] = []
    for group in by_topic(findings):
        first = group[0]
        if len(group) == 1 or not first.topic:
            sentences += map(str, group)
        else:
            lines = line_numbers(group, SHOWN)
            place = f"{first.file}, {lines}" if lines else first.file
            sentences.append(f"{first.topic[0].upper()}{first.topic[1:]}: {len(group)} ({place}).")
    return sentences


def listing(findings: Iterable[Finding]) -> str:
    """Return all findings by file and line, fatal ones first, with long runs of a topic folded."""
    groups = by_topic(findings)
    parts = []
    for fatal, heading, limit in (
        (True, "Problems that stop a simulation", SHOWN_FATAL),
        (False, "Left out, held or changed", SHOWN),
    ):
        chosen = [group for group in groups if group[0].fatal == fatal]
        entries = []
        for group in chosen:
            # Folding a single finding would save nothing.
            shown = group[:limit] if group[0].topic and len(group) > limit + 1 else group
            entries += [(finding.file, finding.line, f"  {finding}") for finding in shown]
            if rest := group[len(shown) :]:
                lines = line_numbers(rest, 2 * SHOWN)
                text = f"    and {len(rest)} more {rest[0].topic}" + f" ({lines})" * bool(lines)
                file, line, last = entries.pop()
                entries.append((file, line, f"{last}\n{text}"))
        if entries:
            entries.sort(key=lambda entry: entry[:2])
            title = f"{heading} ({sum(map(len, chosen))}):"
            parts.append("\n".join([title, *(text for *_, text in entries)]))
    return "\n\n".join(parts)


def by_topic(findings: Iterable[Finding]) -> list[list[Finding]]:
    """Group findings by file and topic, fatal ones first. One that is repeated counts once."""
    groups = defaultdict(list)
    for finding in sorted(dict.fromkeys(findings), key=lambda f: (not f.fatal, f.file, f.line)):
        groups[finding.fatal, finding.file, finding.topic].append(finding)
    return list(groups.values())


def line_numbers(findings: list[Finding], limit: int) -> str:
    lines = list(dict.fromkeys(finding.line for finding in findings if finding.line))
    if not lines:
        return ""
    more = f" and {len(lines) - limit} more" if len(lines) > limit else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:limit]))}{more}"
