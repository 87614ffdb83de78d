"""Set the safety offset on fresh points, and test it on others."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import binom, binomtest

from freqbound.arrays import Floats, Mask
from freqbound.config import Config
from freqbound.constraint.bounds import whole_inputs
from freqbound.constraint.effort import calibration_points
from freqbound.constraint.network import Layers, forward
from freqbound.constraint.truth import is_safe, simulate
from freqbound.sampling.seeds import draw
from freqbound.simulation.resolve import resolve

_CHUNK, _MOST_NUMBERS = 2**16, 2**22
_MOST_PAIRS = 10_000


@dataclass(frozen=True)
class Scored:
    """Random points: the network's largest output at each, and the truth."""

    scores: Floats
    stable: Mask
    inside: Mask


def score(
    layers: Layers, bounds: Floats, config: Config, stream: int, threads: int | None
) -> Scored:
    count = calibration_points(problem := resolve(config))
    chunk = min(_CHUNK, _MOST_NUMBERS // len(bounds))
    scored = Scored(np.empty(count), np.empty(count, bool), np.empty(count, bool))
    for first in range(0, count, chunk):
        rows = slice(first, min(first + chunk, count))
        points = draw(problem, rows.start, rows.stop, stream).T
        scored.scores[rows] = forward(layers, points).max(axis=1)
        scored.stable[rows] = is_safe(simulate(points, config, threads))
        scored.inside[rows] = ((bounds[:, 0] <= points) & (points <= bounds[:, 1])).all(axis=1)
    return scored


def calibrate(scored: Scored, rate: float, confidence: float) -> tuple[float, dict[str, Any]]:
    """The least offset, 0 or more, that admits at most `rate` of unstable points.

    This is a distribution-free tolerance limit: the share of scores below the (k + 1)th lowest of
    n exceeds `rate` with probability P[Binomial(n, rate) ≤ k]. A plain quantile would miss the
    rate every other time. With too few points for any k, the offset refuses them all.
    """
    scores = np.sort(scored.scores[~scored.stable])
    allowed = int(binom.ppf(1 - confidence, len(scores), rate)) - 1 if len(scores) else -1
    # The hair keeps that point out, since an output of exactly 0 is admitted.
    offset = max(0.0, 1e-12 - float(scores[max(allowed, 0)])) if len(scores) else 0.0
    return offset, {
        "points": len(scored.scores),
        "unstable": len(scores),
        "unstable_needed": math.ceil(math.log1p(-confidence) / math.log1p(-rate)),
        "false_safe_rate": rate,
        "confidence": confidence,
        "guaranteed": allowed >= 0,
        "assured_rate": rate
        if allowed >= 0
        else 1 - (1 - confidence) ** (1 / max(len(scores), 1e-9)),
    }


def assess(scored: Scored) -> dict[str, Any]:
    """Error rates with exact 95% intervals. The bounds count against the constraint both ways."""
    admitted = scored.scores <= 0
    return {
        "points": len(admitted),
        "false_safe": _share(admitted[~scored.stable]),
        "unstable_among_admitted": _share(~scored.stable[admitted]),
        "stable_given_up": _share(~(admitted & scored.inside)[scored.stable]),
    }


def convexity(scored: Scored, config: Config, stream: int, threads: int | None) -> dict[str, Any]:
    """How often the point half way between two stable ones is unstable. In a convex set, never."""
    problem = resolve(config)
    rows = np.flatnonzero(scored.stable[: 4 * _CHUNK])[: 2 * _MOST_PAIRS]
    points = draw(problem, 0, int(rows.max(initial=0)) + 1, stream).T[rows]
    half, whole = len(points) // 2, whole_inputs(problem)
    middles = (points[:half] + points[half : 2 * half]) / 2
    middles = middles[(middles[:, whole] % 1 == 0).all(axis=1)]
    if not len(middles):
        return _share(np.zeros(0, bool))
    return _share(simulate(middles, config, threads)["label"].to_numpy(float, na_value=1) != 0)


def _share(events: Mask) -> dict[str, Any]:
    count, total = int(events.sum()), len(events)
    if not total:
        return {"count": 0, "of": 0, "rate": None, "interval_95": [0.0, 1.0]}
    interval = [float(end) for end in binomtest(count, total).proportion_ci(0.95, "exact")]
    return {"count": count, "of": total, "rate": count / total, "interval_95": interval}
