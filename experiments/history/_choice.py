"""Choosing an item's demand model, and saying how well it fits."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from experiments.history._models import (
    GAMMA,
    POISSON,
    RENEWAL,
    Model,
    chance_of_no_sale,
    count_variance,
)
from experiments.history._pooling import spread_of
from sim.model import Floats

_CLEAR = 2.576  # standard errors by which gaps must differ from Poisson's: a test at 1%
_FEWEST_GAPS = 6
_GAP_CVS = (0.1, 3.0)
_LEAST_SIZE_CV = 0.1  # for gamma sizes
_SMALL = 20.0  # up to this mean, whole sizes are modelled as whole
_SMOOTH = 10.0  # from this mean a period, whole totals may be modelled as continuous
_BUSY = 500.0  # sales in a lead time and a review, past which single sales no longer matter


@dataclass(frozen=True)
class Evidence:
    """One item's record, and its estimates with strength borrowed from the others."""

    totals: Floats  # of the periods on record
    times: Floats | None  # of single sales, where the history has them
    whole: bool
    mean: float
    variance: float
    chance: float  # of demand in a period


def choose_model(item: Evidence, cover: float) -> Model:
    """The model for an item whose stock must last `cover` periods at a time."""
    hits = np.flatnonzero(item.totals)
    if item.times is not None:
        rate = item.chance * len(item.times) / len(hits)
        gap_cv = _timed_gap_cv(np.diff(item.times))
    else:
        if _is_smooth(item):
            return Model(GAMMA, item.mean, item.variance)
        if _is_steadier_than_poisson(item) and item.mean * cover <= _BUSY:
            gap_cv = _gap_cv_for(item.mean, float(item.totals.var(ddof=1)))
            return Model(RENEWAL, item.mean, math.nan, item.mean, gap_cv, 0.0, True)
        gap_cv = _counted_gap_cv(np.diff(hits))
        rate = _rate_for(item.chance, gap_cv)
    if gap_cv != 1 and rate * cover <= _BUSY:
        rate = min(rate, item.mean) if item.whole else rate
        size = item.mean / rate
        spread = (item.variance / size**2 - count_variance(rate, gap_cv)) / rate
        if not (item.whole and spread > _widest_spread(size) + 0.1):
            return _with_sizes(RENEWAL, item.mean, rate, gap_cv, spread, item.whole)
    return _poisson(item.mean, item.variance, rate, item.whole, cover)


def widened(model: Model, factor: float, whole: bool, cover: float) -> Model:
    """The model with the same mean, and `factor` times the variance over `cover` periods."""
    if model.family == GAMMA:
        return Model(GAMMA, model.mean, model.variance * factor)
    variance = factor * model.variance_over(cover)
    if model.family == POISSON:
        # Doubt about a Poisson rate acts as if sales came in clumps, this many to a clump.
        clump = (factor - 1) / math.log(factor) if factor > 1 + 1e-9 else 1.0
        return _poisson(model.mean, variance / cover, model.rate / clump, whole, cover)
    sales, size = model.rate * cover, model.size_mean
    gap_cv = model.gap_cv
    spread = (variance / size**2 - count_variance(sales, gap_cv)) / sales
    if whole and spread > (widest := max(_widest_spread(size), model.size_cv**2)):
        # Sizes near 1 cannot vary more and keep their mean, so the gaps do.
        spread, gap_cv = widest, _gap_cv_for(sales, variance / size**2 - sales * widest)
        if gap_cv == _GAP_CVS[1]:
            return _poisson(model.mean, variance / cover, model.rate, whole, cover)
    return _with_sizes(RENEWAL, model.mean, model.rate, gap_cv, spread, whole)


def _widest_spread(size: float) -> float:
    """The most that whole sizes of this mean are allowed to vary, as a squared cv."""
    return 8 * (size - 1) * (1 + math.log(size)) / size


def _poisson(mean: float, variance: float, rate: float, whole: bool, cover: float) -> Model:
    """Compound Poisson demand with these moments, at the rate nearest `rate` that allows them."""
    ratio = variance / mean
    size = min(mean / rate, ratio)
    if whole:
        size = max(size, 1.0)
        if ratio / size - 1 > _widest_spread(size) + 1e-9:
            size = optimize.brentq(lambda m: ratio / m - 1 - _widest_spread(m), size, ratio)
    if mean / size * cover > _BUSY * 4:
        return Model(GAMMA, mean, variance)
    return _with_sizes(POISSON, mean, mean / size, 1.0, ratio / size - 1, whole)


def _with_sizes(
    family: str, mean: float, rate: float, gap_cv: float, spread: float, whole: bool
) -> Model:
    size = mean / rate
    whole_sizes = whole and size <= _SMALL
    least = max(size % 1 * (1 - size % 1), 0) / size**2 if whole_sizes else _LEAST_SIZE_CV**2
    return Model(family, mean, math.nan, rate, gap_cv, math.sqrt(max(spread, least)), whole_sizes)


def _is_smooth(item: Evidence) -> bool:
    """Whether gamma demand, rounded as the totals are, explains the periods without any."""
    empty = int(np.sum(item.totals == 0))
    if (item.whole and item.mean < _SMOOTH) or 2 * empty >= len(item.totals):
        return False
    scale = item.variance / item.mean
    rounded = special.gammainc(item.mean / scale, _resolution(item.totals) / 2 / scale)
    return empty == 0 or bool(special.bdtrc(empty - 1, len(item.totals), rounded) > 0.01)


def _resolution(totals: Floats) -> float:
    return next((10.0**-k for k in range(7) if np.all(np.round(totals, k) == totals)), 1e-12)


def _is_steadier_than_poisson(item: Evidence) -> bool:
    freedom = len(item.totals) - 1
    if not item.whole or freedom < _FEWEST_GAPS or item.chance < 0.5:
        return False
    return bool(
        special.chdtr(freedom, freedom * item.totals.var(ddof=1) / item.totals.mean()) < 0.005
    )


def _timed_gap_cv(gaps: Floats) -> float:
    if len(gaps) < _FEWEST_GAPS or not gaps.any():
        return 1.0
    return _tested(float(spread_of(np.maximum(gaps, 1e-12)[None])[0]), len(gaps))


def _counted_gap_cv(gaps: Floats) -> float:
    """From whole periods between demands, which are geometric under Poisson demand."""
    if len(gaps) < _FEWEST_GAPS or (mean := float(gaps.mean())) < 1.5:
        return 1.0
    # Whole periods can be all alike by luck, so one gap is taken to have been a period longer.
    ratio = (float(gaps.var(ddof=1)) + 1 / len(gaps)) / (mean * (mean - 1))
    return _tested(ratio, len(gaps) * (1 - 1 / mean))


def _tested(ratio: float, gaps: float) -> float:
    """The gaps' cv, from their variance as a ratio to Poisson's; 1 unless it clearly differs."""
    log = math.log(max(ratio, 1e-4))
    score = log * math.sqrt(gaps / 4)
    if abs(score) < _CLEAR:
        return 1.0
    return float(np.clip(math.exp(log * (1 - score**-2) / 2), *_GAP_CVS))


def _rate_for(chance: float, gap_cv: float) -> float:
    """The rate of sales that gives this chance of one in a period."""
    if gap_cv == 1:
        return -math.log1p(-min(chance, 1 - 1e-12))
    return float(
        optimize.brentq(lambda rate: 1 - chance_of_no_sale(rate, gap_cv) - chance, chance / 2, 500)
    )


def _gap_cv_for(sales: float, variance: float) -> float:
    """The gaps' cv that gives a count of this mean and variance, as nearly as is allowed."""
    low, high = _GAP_CVS
    if count_variance(sales, low) >= variance:
        return low
    if count_variance(sales, high) <= variance:
        return high
    return float(
        optimize.brentq(lambda cv: count_variance(sales, cv) - variance, low, high, xtol=1e-4)
    )


def goodness(model: Model, totals: Floats, whole: bool) -> tuple[str, float, float]:
    """A word for the fit, a chi-square test's p-value, and the largest gap between the two cdfs."""
    count, sales = len(totals), totals[totals > 0]
    classes = min(len(sales) // 4, 8)
    if classes < 2:
        return "too few sales", math.nan, math.nan
    edges, expected = _classes(model, float(sales.max()), whole, _resolution(totals), classes)
    seen = np.searchsorted(np.sort(totals), edges, side="right") / count
    distance = float(np.abs(seen - expected).max())
    kept = [0.0]
    for share in expected:  # join classes until each expects three periods
        kept.append(share if count * min(share - max(kept), 1 - share) >= 3 else 0.0)
    chosen = np.array(kept[1:]) > 0
    seen, expected = (np.diff(cdf[chosen], prepend=0, append=1) for cdf in (seen, expected))
    statistic = count * np.sum((seen - expected) ** 2 / expected)
    p_value = float(special.chdtrc(max(len(seen) - 2, 1), statistic))
    return "good" if p_value >= 0.01 else "fair" if distance < 0.1 else "poor", p_value, distance


def _classes(
    model: Model, largest: float, whole: bool, resolution: float, classes: int
) -> tuple[Floats, Floats]:
    """Upper edges for no demand and for equally likely amounts of it, with the model's cdf."""
    shares = np.arange(classes) / classes
    if model.family == GAMMA:
        scale = model.variance / model.mean
        edges = scale * special.gammaincinv(model.mean / scale, shares)
        edges = (np.floor(edges / resolution) + 0.5) * resolution
        return edges, np.asarray(special.gammainc(model.mean / scale, edges / scale), np.float64)
    top = min(largest, 4 * model.mean / (1 - model.chance_of_none()))
    step = 1.0 if model.whole_sizes else model.size_mean * max(model.size_cv, 0.5) / 16
    step = math.ceil(step) if whole else step
    cdf = np.diff(model.leftover([np.ones(1)], step, int(top / step) + 3)[0]) / step
    none = model.chance_of_none()
    points = np.minimum(np.searchsorted(cdf, none + (1 - none) * shares[1:]), len(cdf) - 1)
    return np.append(0, step * (points + 0.5)), np.append(none, cdf[points])
