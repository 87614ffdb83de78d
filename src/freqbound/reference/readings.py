"""The criteria of one frequency output."""

from collections.abc import Sequence

import numpy as np

from freqbound.arrays import Floats
from freqbound.config.limits import Limits
from freqbound.models.readings import (
    BAND,
    SIGNS,
    WINDOW,
    Criterion,
    Final,
    Path,
    Peak,
    PeakMeanRate,
    Reading,
)
from freqbound.reference.curves import Curve
from freqbound.symbolic.function import Function
from freqbound.symbolic.graph import Expr, var, walk

_DEVIATION, _RATE = var("deviation"), var("rate")


def read(
    criteria: Sequence[Criterion], limits: Limits, direction: str, deviation: Curve, rate: Curve
) -> list[float]:
    edges, window = deviation.edges, limits.rocof_window_s

    def curve(signal: Expr, edges: Floats) -> Curve:
        function = Function([_DEVIATION, _RATE, WINDOW, BAND], [signal])
        return Curve.of(
            lambda t: function(deviation(t), rate(t), window, limits.band_hz)[0] + 0 * t, edges
        )

    def whole(signal: Expr) -> Curve:
        """The signal, with panels that end wherever it jumps."""
        if signal is _DEVIATION or signal is _RATE:
            return deviation if signal is _DEVIATION else rate
        cuts = edges
        for test in (node for node in walk([signal]) if node.op in ("gt", "ge")):
            cuts = np.union1d(cuts, curve(test.args[0] - test.args[1], cuts).crossings())
        return curve(signal, cuts)

    def result(reading: Reading) -> float:
        signal = whole(reading.signal)
        if isinstance(reading, PeakMeanRate):
            cuts = np.union1d(edges, np.minimum(edges + window, edges[-1]))
            mean = Curve.of(lambda t: (signal(t) - signal(t - window)) / window, cuts)
            return max(Curve(cuts, sign * mean.series).peak() for sign in reading.signs)
        sides = [Curve(signal.edges, sign * signal.series) for sign in reading.signs]
        if isinstance(reading, Peak):
            return max(side.peak() for side in sides)
        if isinstance(reading, Final):
            return max(side.series[-1].sum() for side in sides)
        return max(side.integral() for side in sides)

    path = Path(_DEVIATION, _RATE, SIGNS[direction], windowed=window > 0)
    return [max(result(criterion.read(path)), 0.0) for criterion in criteria]
