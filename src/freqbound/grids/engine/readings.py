"""Read the criteria from recorded frequencies.

Each comes with the weights by which it changes with the samples. The same weights turn forward
mode's tangents into a gradient, and start reverse mode's sweep.
"""

from typing import NamedTuple

import numpy as np

from freqbound.arrays import Floats, Indices, Mask
from freqbound.config.limits import Limits
from freqbound.grids.engine.time_loop import Weights
from freqbound.models.readings import SIGNS, Criterion, Final, Path, Peak, PeakMeanRate
from freqbound.symbolic.graph import var

_DEVIATION, _RATE = var("deviation"), var("rate")
#: The samples around a peak that tell its shape. An event is smeared over two on either side, and
#: the network's iteration takes a few more to recover. So the curve on each side is drawn through
#: three samples, so many apart, about one so far away.
_APART, _AWAY = 3, 9
_REACH = _AWAY + _APART
_AROUND = np.arange(-_REACH, _REACH + 1)[:, None]
#: A corner turns this many times as much as the curve beside it would over the same steps, and a
#: jump climbs this many times as steeply. A smooth peak gives 1 in both tests.
_CORNER, _JUMP = 3, 5
#: On a plateau, differences under this share of the value have no shape.
_ROUNDING = 1e-7


class _Found(NamedTuple):
    #: (lane,)
    value: Floats
    output: Indices
    #: (any number, lane)
    samples: Indices
    weights: Floats
    on_a_jump: Mask | bool = False


class Read(NamedTuple):
    """(lane,), and its weights on the series, which are NaN where it has no gradient."""

    value: Floats
    weights: Weights
    #: Whether it is a peak on a jump, whose height a shorter step does not settle.
    on_a_jump: Mask


def _parabola(at: Floats, middle: int, apart: int = _APART) -> tuple[Floats, Floats]:
    """Weights on _AROUND for the value and the slope `at`, from three samples about `middle`."""
    offset, x = (_AROUND - middle) / apart, (at - middle) / apart
    outer, own = abs(offset) == 1, offset == 0
    value = outer * x * (x + offset) / 2 + own * (1 - x * x)
    return value, (outer * (x + offset / 2) - own * 2 * x) / apart


def _peak(curves: Floats, signs: tuple[int, ...], corner_at: int) -> _Found:
    """The largest size in (sample, output, lane). The curves have a corner at one known sample."""
    samples, outputs, count = curves.shape
    sizes, lane = abs(curves) if len(signs) == 2 else signs[0] * curves, np.arange(count)
    top, output = np.divmod(sizes.reshape(-1, count).argmax(axis=0), outputs)
    sign = np.sign(curves[top, output, lane]) * (sizes[top, output, lane] > 0)
    places = np.clip(top + _AROUND, 0, samples - 1)
    near = sign * curves[places, output, lane]
    slopes = np.diff(near[_REACH - 5 : _REACH + 6], axis=0)

    # A smooth peak lies on the parabola through three samples.
    inner = (top > 0) & (top < samples - 1) & (top != corner_at) & (slopes[4] > slopes[5])
    shift = np.where(inner, (slopes[4] + slopes[5]) / (2 * (slopes[4] - slopes[5])), 0)
    weights = _parabola(shift, 0, 1)[0]

    # Where a relay turns the frequency, the peak is where the curves from both sides meet.
    rise, fall = slopes[1], slopes[8]
    bend = np.maximum(abs(slopes[1] - slopes[0]), abs(slopes[9] - slopes[8]))
    clear = (top >= _REACH) & (top < samples - _REACH) & (abs(top - corner_at) > _REACH)
    corner = clear & (rise > 0) & (fall < 0) & (rise - fall > _CORNER * 7 * bend)
    if corner.any():
        meet = np.zeros(count)
        for _ in range(4):  # Newton's method.
            (left, rising), (right, falling) = _parabola(meet, -_AWAY), _parabola(meet, _AWAY)
            turn = ((rising - falling) * near).sum(axis=0)
            share = (rising * near).sum(axis=0) / turn
            meet = meet - ((left - right) * near).sum(axis=0) / turn
        corner &= (abs(meet) < 3) & (share > 0) & (share < 1)
        weights = np.where(corner, share * right + (1 - share) * left, weights)
    value = (weights * near).sum(axis=0)

    # A peak on a jump lies between two samples, and moves along the curve with the jump's time.
    step, beside = abs(slopes[2:8]).max(axis=0), np.maximum(abs(rise), abs(fall))
    on_a_jump = (top > 0) & (step > _JUMP * beside) & (step > 1e-3 * value)
    weights[:, on_a_jump] = np.nan
    # Nor does a parabola's gradient hold at a corner that is too slight to draw at this step.
    sharpest = (slopes[2:7] - slopes[3:8]).max(axis=0)
    weights[:, clear & ~corner & (sharpest > _CORNER * bend + _ROUNDING * value)] = np.nan
    return _Found(value, output, places, sign * weights, on_a_jump)


def _mean_rate(curves: Floats, signs: tuple[int, ...], steps: float) -> _Found:
    """The same for the change over a window of so many steps, which may start before the event."""
    whole = int(steps + 1e-9)
    part, (samples, *rest) = max(steps - whole, 0.0), curves.shape
    lead, usable = whole + 1, samples + (part < 1e-9)
    path = np.concatenate([np.zeros((lead, *rest)), curves, curves[-1:]])
    taps = [(0, -1.0), (whole, 1 - part), *[(whole + 1, part)] * (part >= 1e-9)]
    change = sum(weight * path[at : at + usable] for at, weight in taps)
    value, output, places, weights, _ = _peak(np.asarray(change), signs, lead)
    places = np.vstack([places + at - lead for at, _ in taps])
    weights = np.vstack([weight * weights for _, weight in taps])
    return _Found(value, output, places.clip(0, samples - 1), np.where(places < 0, 0, weights))


def _time_outside(curves: Floats, band: float) -> _Found:
    """In steps, along straight lines between the samples."""
    beyond = abs(curves) - band
    before, after = beyond[:-1], beyond[1:]
    crosses = (before > 0) != (after > 0)
    span = np.where(crosses, abs(after - before), 1.0)
    totals = np.where(crosses, np.maximum(before, after) / span, before > 0).sum(axis=0)
    dense = np.zeros(curves.shape)
    dense[:-1] += crosses * abs(after) / span**2
    dense[1:] += crosses * abs(before) / span**2
    output, lane = totals.argmax(axis=0), np.arange(curves.shape[2])
    places = np.arange(len(curves))[:, None] + 0 * lane
    return _Found(totals[output, lane], output, places, (dense * np.sign(curves))[:, output, lane])


def read(
    criterion: Criterion, limits: Limits, series: Floats, scales: Floats, step_s: float
) -> Read:
    """The worst output's value. `scales` is (output, lane): the Hz in a unit of each series."""
    (outputs, count), window = scales.shape, limits.rocof_window_s
    reading = criterion.read(Path(_DEVIATION, _RATE, SIGNS["both"], windowed=window > 0))
    first, lane, unit = outputs * (reading.signal is _RATE), np.arange(count), 1.0
    used = series[-1:] if isinstance(reading, Final) else series
    curves = used[:, first : first + outputs] * scales
    if not scales.all():  # A unit that is off may have run away.
        curves[:, scales == 0] = 0
    if isinstance(reading, PeakMeanRate):
        found, unit = _mean_rate(curves, reading.signs, window / step_s), 1 / window
    elif isinstance(reading, Peak):
        found = _peak(curves, reading.signs, 0)
    elif isinstance(reading, Final):
        last = curves[:, worst := abs(curves[0]).argmax(axis=0), lane]
        found = _Found(abs(last[0]), worst, np.full((1, count), len(series) - 1), np.sign(last))
    else:
        found, unit = _time_outside(curves, limits.band_hz or 0.0), step_s
    weights = found.weights * (unit * scales[found.output, lane])
    function = Weights(first + found.output, found.samples, weights)
    return Read(unit * found.value, function, np.full(count, found.on_a_jump))


def drift(series: Floats, scales: Floats, step_s: float) -> Floats:
    """(lane,): how fast the largest deviation grows at the horizon, in Hz/s."""
    sizes = abs(np.where(scales > 0, series[-2:, : len(scales)] * scales, 0))
    return (
        np.diff(sizes[:, sizes[-1].argmax(axis=0), np.arange(scales.shape[1])], axis=0)[0] / step_s
    )
