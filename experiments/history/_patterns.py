"""What the models do not hold: launches, trends, seasons, and levels that wander.

Each test asks whether the order of an item's totals matters, so none assumes a law for them. Arrays
of totals have a row an item, and NaN outside its record.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sim.model import Floats

_CYCLES = {
    "day": (7, 365.25),
    "week": (52.18,),
    "month": (12,),
    "quarter": (4,),
    "year": (),
    "period": (4, 7, 12, 52),
}
_RARE = 0.002  # the chance of a false flag, for each kind
_FEWEST_SALES = 6
_STRETCHES = 12  # the most that a record is cut into, to see its level move
_POOL_WEIGHT = 4.0  # stretches that all items' movement is worth, in judging one item's


@dataclass(frozen=True)
class Patterns:
    """Flags for each item, and how its level moves from one stretch of its record to the next."""

    trend: NDArray[np.bool_]
    season: NDArray[np.bool_]
    shifts: NDArray[np.bool_]
    stretches: Floats
    movement: Floats  # the relative variance of the stretches' means, less what chance explains
    noise: Floats  # what chance explains
    scatter: Floats  # the same if the level stood still, which unlike `noise` is blind to order


def since_launch(totals: Floats) -> Floats:
    """Blank out the periods before a first sale that is far too late to be chance."""
    known, hit = ~np.isnan(totals), totals > 0
    before = np.cumsum(hit, axis=1) == 0
    waited, periods, hits = (known & before).sum(axis=1), known.sum(axis=1), hit.sum(axis=1)
    # The chance that hits spread at random would all miss the first periods.
    chance = (
        special.gammaln(periods - waited + 1)
        - special.gammaln(periods - waited - hits + 1)
        - special.gammaln(periods + 1)
        + special.gammaln(periods - hits + 1)
    )
    launched = (chance < np.log(_RARE)) & (hits >= _FEWEST_SALES)
    return np.where(before & launched[:, None], np.nan, totals)


def patterns_of(totals: Floats, period: str) -> Patterns:
    """Test the items, each of which has had some demand."""
    known = ~np.isnan(totals)
    count = known.sum(axis=1)
    swings = np.nan_to_num(totals / np.nanmean(totals, axis=1, keepdims=True) - 1)
    squares = (swings**2).sum(axis=1)
    testable = ((totals > 0).sum(axis=1) >= _FEWEST_SALES) & (squares > 1e-12)
    variance = np.maximum(squares / np.maximum(count - 1, 1), 1e-12)

    periods = np.arange(totals.shape[1])
    time = (periods - (known @ periods / count)[:, None]) * known
    leverage = np.maximum((time**2).sum(axis=1), 1e-12)
    slope = (time * swings).sum(axis=1) / leverage
    trend = testable & (special.chdtrc(1, slope**2 * leverage / variance) < _RARE)

    rest = swings - slope[:, None] * time
    rest_variance = np.maximum((rest**2).sum(axis=1) / np.maximum(count - 2, 1), 1e-12)
    season = np.zeros(len(totals), dtype=bool)
    for cycle in _CYCLES[period]:
        harmonics = np.arange(1, min(3, (cycle - 1) // 2) + 1)
        angles = 2 * np.pi / cycle * np.outer(periods, harmonics)
        waves = np.hstack([np.cos(angles), np.sin(angles)])
        power = ((rest @ waves) ** 2).sum(axis=1) * 2 / (count * rest_variance)
        rare = special.chdtrc(waves.shape[1], power) < _RARE / len(_CYCLES[period])
        season |= testable & rare & (count >= 1.9 * cycle)

    stretches = np.clip(count // 4, 1, _STRETCHES)
    stretch = np.maximum(np.cumsum(known, axis=1) - 1, 0) * stretches[:, None] // count[:, None]
    cell = (stretch + _STRETCHES * np.arange(len(totals))[:, None]).ravel()
    sums, sizes = (
        np.bincount(cell, each.ravel(), _STRETCHES * len(totals)) for each in (swings, known)
    )
    between = (sums**2 / np.maximum(sizes, 1)).reshape(-1, _STRETCHES).sum(axis=1)
    freedom, length = np.maximum(stretches - 1, 1), count / stretches
    noise = np.maximum(squares - between, 0) / np.maximum(count - stretches, 1) / length
    shifts = testable & (special.chdtrc(freedom, between / variance) < _RARE) & ~trend & ~season
    movement = between / freedom / length - noise
    return Patterns(
        trend, season, shifts, stretches.astype(float), movement, noise, variance / length
    )


def pattern_words(recorded: Floats, totals: Floats, patterns: Patterns) -> list[str]:
    """Each item's flags in words, from its totals as recorded and since its launch."""
    flags = {
        "new": np.isnan(totals).sum(axis=1) > np.isnan(recorded).sum(axis=1),
        "ended": np.isnan(totals[:, -3:]).all(axis=1),
    } | {name: getattr(patterns, name) for name in ("trend", "season", "shifts")}
    return [", ".join(name for name in flags if flags[name][k]) for k in range(len(totals))]


def drift_of(patterns: Patterns) -> tuple[Floats, float]:
    """The relative variance of each item's level over time, and that of a typical item."""
    freedom, typical = patterns.stretches - 1, 0.1
    if not freedom.any():
        return np.zeros(len(freedom)), 0.0
    for _ in range(30):  # the items that would show a movement of this size count the most
        weights = freedom / (patterns.scatter + typical + 1e-3) ** 2
        typical = max(float(weights @ patterns.movement / weights.sum()), 0.0)
    error = np.sqrt(weights**2 @ (2 * patterns.scatter**2 / np.maximum(freedom, 1))) / weights.sum()
    typical = typical if typical > 2 * error else 0.0
    evidence = freedom * (typical / (typical + patterns.noise + 1e-12)) ** 2
    own = (evidence * patterns.movement + _POOL_WEIGHT * typical) / (evidence + _POOL_WEIGHT)
    # An item that plainly moves is believed, even if the rest stand still.
    plain = patterns.trend | patterns.season | patterns.shifts
    own = np.where(
        plain, np.maximum(own, patterns.movement * freedom / (freedom + _POOL_WEIGHT)), own
    )
    return np.maximum(own, 0), typical
