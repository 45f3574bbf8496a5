"""Each item's demand as estimated from its own record and from the other items' together.

A period has demand with some chance, and that demand has a mean size and a spread. All three have
a prior that is fitted to the whole history (empirical Bayes), so a thin record leans on the rest
and a long one stands alone. Arrays of totals have a row an item, and NaN outside its record.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from sim.model import Floats

_GRID = np.linspace(-5, 5, 41)  # standard deviations, for the posterior of the mean size
_HALF_LIFE = 0.25  # of a period's weight under a trend, as a share of the record
_STEADY_RUN = 5.0  # like sales that it takes to start believing in a low spread
_PRIOR_ITEMS = 2.0  # the weight of the vague priors that serve a history of very few items
_ODDS_OF_BELONGING = 100.0  # that an item is like the rest, before its record is seen
_VAGUE = 25.0  # the variance of the logarithm of size, for an item that is unlike the rest
_OWN_SIZE = 0.5  # the same about its own mean size, when it is planned by itself
_MOST_PULL = 2.0  # on the logarithm of a mean, over the count of sales (Efron and Morris 1971)


@dataclass(frozen=True)
class Records:
    """What each item's record says by itself."""

    periods: Floats  # under a trend, old periods count for less in this and the next two
    hits: Floats  # periods with demand
    size: Floats  # their mean demand
    sales: Floats  # the plain count of periods with demand
    spread: Floats  # the squared coefficient of variation of their demand
    halves: Floats  # that spread in the earlier and the later half of the sales, as two rows
    whole: Floats  # 1 where all quantities are whole numbers


@dataclass(frozen=True)
class Prior:
    """What the items have in common."""

    hits: float  # a beta law for the chance of demand
    misses: float
    log_size: float | Floats  # a normal law for the logarithm of the mean size
    log_size_variance: float
    sizes: Floats  # the usual spread at each logarithm of size
    spreads: Floats
    spread_weight: float  # the number of sales that the usual spread is worth


@dataclass(frozen=True)
class Estimates:
    """Posterior means, and the doubt left in each as a squared coefficient of variation."""

    mean: Floats  # of a period's demand
    variance: Floats
    chance: Floats
    spread: Floats
    chance_doubt: Floats
    size_doubt: Floats
    spread_doubt: Floats


def records_of(totals: Floats, trending: NDArray[np.bool_]) -> Records:
    """Sum up the items, each of which has had some demand."""
    known, hit = ~np.isnan(totals), totals > 0
    amounts = np.where(hit, totals, 0.0)
    age = 1 - np.cumsum(known, axis=1) / known.sum(axis=1, keepdims=True)
    weights = np.where(trending[:, None], 0.5 ** (age / _HALF_LIFE), 1.0) * known
    sales = hit.sum(axis=1).astype(float)
    early = np.cumsum(hit, axis=1) <= sales[:, None] // 2
    return Records(
        periods=weights.sum(axis=1),
        hits=(weights * hit).sum(axis=1),
        size=(weights * amounts).sum(axis=1) / (weights * hit).sum(axis=1),
        sales=sales,
        spread=spread_of(amounts),
        halves=np.array([spread_of(amounts * early), spread_of(amounts * ~early)]),
        whole=np.all(amounts % 1 == 0, axis=1).astype(float),
    )


def spread_of(amounts: Floats) -> Floats:
    """For gamma sizes, the squared shares of n sales add up to (1 + spread) / (n + spread)."""
    sales = np.maximum((amounts > 0).sum(axis=1), 1)
    squares = ((amounts / np.maximum(amounts.sum(axis=1, keepdims=True), 1e-300)) ** 2).sum(axis=1)
    spread = np.maximum(sales * squares - 1, 0) / np.maximum(1 - squares, 0.5 / sales)
    return np.asarray(np.minimum(spread, sales))


def prior_of(records: Records) -> Prior:
    """Fit the priors to the items' records."""
    sizes, spreads, weight = _spread_prior(records)
    spread = _shrunk_spread(records, sizes, spreads, weight)
    # The logarithm of a mean of gamma sizes is biased and noisy by known amounts.
    shape = np.maximum(records.hits, 1) / np.maximum(spread, 1e-3)
    logs = np.log(records.size) - special.digamma(shape) + np.log(shape)
    noise = special.polygamma(1, shape)
    precision = 1 / (noise + logs.var() + 0.01)
    centre = np.average(logs, weights=precision)
    variance = max(np.average((logs - centre) ** 2 - noise, weights=precision**2), 0.01)
    variance = (len(logs) * variance + _PRIOR_ITEMS * 2) / (len(logs) + _PRIOR_ITEMS)
    return Prior(*_chance_prior(records), float(centre), float(variance), sizes, spreads, weight)


def _chance_prior(records: Records) -> tuple[float, float]:
    """Beta-binomial likelihood, given that an item is only seen if it has had some demand."""
    hits, periods = np.maximum(records.hits, 1), np.maximum(records.periods, 1)

    def misfit(logs: Floats) -> float:
        a, b = np.exp(logs)
        base = special.betaln(a, b)
        seen = -np.expm1(special.betaln(a, b + periods) - base)
        fit = special.betaln(a + hits, b + periods - hits) - base - np.log(seen)
        return float((_PRIOR_ITEMS / 2 * np.sum((logs - np.log(0.5)) ** 2) - fit.sum()) / len(hits))

    best = optimize.minimize(misfit, np.zeros(2), method="L-BFGS-B", bounds=[(-4, 9)] * 2)
    return float(np.exp(best.x[0])), float(np.exp(best.x[1]))


def _spread_prior(records: Records) -> tuple[Floats, Floats, float]:
    """The usual spread among items of like size, and the weight that it deserves.

    Under that weight, each half of an item's sales best foretells the spread of the other.
    """
    logs = np.log(records.size)
    sizes = np.linspace(logs.min(), logs.max() + 1e-9, 30)
    near = np.exp(-0.5 * ((logs - sizes[:, None]) / 0.4) ** 2)

    def usual(spread: Floats, freedom: Floats) -> Floats:
        weights = freedom / (freedom + 5)  # a long record must not speak for all
        overall = (weights @ spread + 0.5 * 0.1) / (weights.sum() + 0.1)
        return np.asarray((near @ (weights * spread) + overall) / (near @ weights + 1))

    freedom = np.maximum(records.sales // 2 - 1, 0)
    expected = np.interp(logs, sizes, usual(records.halves.mean(axis=0), freedom))
    candidates = 2.0 ** np.arange(1, 8.1, 0.5)
    misfits = []
    for weight in candidates:
        forecast = shrunk(records.halves, freedom, expected, weight) + 0.05
        ratio = (records.halves[::-1] + 0.05) / forecast
        misfits.append(np.sum(freedom / (freedom + 5) * (ratio - np.log(ratio))))
    # Few items cannot settle the weight, so average over the candidates that they allow.
    belief = special.softmax(-np.array(misfits) - 0.5 * np.log(candidates / 10) ** 2)
    weight = np.exp(belief @ np.log(candidates))
    return sizes, usual(records.spread, records.sales - 1), float(weight)


def shrunk(spread: Floats, freedom: Floats, usual: Floats, weight: Floats | float) -> Floats:
    """Spreads drawn towards the usual one, which is worth `weight` sales."""
    # A high spread rests on a few large sales, while a long run of like sales is firm evidence.
    steadiness = (freedom * spread / usual + _STEADY_RUN) / (freedom + _STEADY_RUN)
    noise = np.where(spread > usual, (1 + spread) / (1 + usual), steadiness)
    trust = freedom / (freedom + weight * noise)
    return np.asarray(trust * spread + (1 - trust) * usual)


def _shrunk_spread(records: Records, sizes: Floats, spreads: Floats, weight: float) -> Floats:
    usual = np.interp(np.log(records.size), sizes, spreads)
    freedom = records.sales - 1
    spread = shrunk(records.spread, freedom, usual, weight)
    # High spreads are pulled in further than low ones, which must not lower the overall level.
    weights = freedom / (freedom + 5) / usual
    lost = max(float(weights @ (records.spread - spread)), 0.0)
    return spread * (1 + lost / (weights @ spread + _PRIOR_ITEMS))


def estimates_of(records: Records, prior: Prior) -> Estimates:
    """Each item's posterior, which allows that the item may be nothing like the rest."""
    vague = replace(prior, hits=0.05, misses=0.05, log_size_variance=_VAGUE)
    evidence = _evidence(records, prior) - _evidence(records, replace(vague, hits=1, misses=1))
    belongs = special.expit(np.log(_ODDS_OF_BELONGING) + evidence)
    belongs = np.where(records.sales > 1, belongs, 1.0)  # one sale shows no item's usual size
    # Under the vague prior, a few sales would leave the mean size next to no upper bound.
    own_size = replace(vague, log_size=np.log(records.size)[:, None], log_size_variance=_OWN_SIZE)
    pooled, alone = (vars(_posterior(records, each)) for each in (prior, own_size))
    mixed = Estimates(*(belongs * pooled[name] + (1 - belongs) * alone[name] for name in pooled))
    own, most = records.size * records.hits / records.periods, np.exp(_MOST_PULL / records.sales)
    mean = np.clip(mixed.mean, own / most, own * most)
    kept = mean / mixed.mean
    return replace(
        mixed,
        mean=mean,
        variance=mixed.variance * kept,
        chance=np.minimum(mixed.chance * np.minimum(kept, 1), 1),
    )


def _evidence(records: Records, prior: Prior) -> Floats:
    """The log-likelihood of each item's count and mean size of sales, up to a constant."""
    hits, misses = records.hits + prior.hits, records.periods - records.hits + prior.misses
    variance = prior.log_size_variance + (0.5 + records.spread) / records.sales
    size = (np.log(records.size) - prior.log_size) ** 2 / variance + np.log(variance)
    count = special.betaln(hits, misses) - special.betaln(prior.hits, prior.misses)
    return np.asarray(count - size / 2)


def _posterior(records: Records, prior: Prior) -> Estimates:
    hits = records.hits + prior.hits
    periods = records.periods + prior.hits + prior.misses
    spread = _shrunk_spread(records, prior.sizes, prior.spreads, prior.spread_weight)
    spread = np.maximum(spread, 1e-6)
    # Gamma sizes about a lognormal mean: sum over a grid that is laid round the peak.
    shape = (np.maximum(records.hits, 1) / spread)[:, None]
    own, precision = np.log(records.size)[:, None], 1 / prior.log_size_variance
    peak = (shape * own + precision * prior.log_size) / (shape + precision)
    logs = peak + 1.3 * _GRID / np.sqrt(shape + precision)
    fit = -shape * (logs + np.exp(own - logs)) - precision / 2 * (logs - prior.log_size) ** 2
    weights = special.softmax(fit, axis=1)
    size = (weights * np.exp(logs)).sum(axis=1)
    size_doubt = (weights * (np.exp(logs) / size[:, None] - 1) ** 2).sum(axis=1)
    chance, size = hits / periods, np.maximum(size, records.whole)
    return Estimates(
        mean=chance * size,
        variance=chance * size**2 * (spread + 1 - chance),
        chance=chance,
        spread=spread,
        chance_doubt=(periods - hits) / (hits * (periods + 1)),
        size_doubt=size_doubt,
        spread_doubt=2 * (1 + spread) / (records.sales - 1 + prior.spread_weight),
    )
