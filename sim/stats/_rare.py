"""Bounds for totals that are made of few episodes, or of none.

A normal interval is too short on the far side then, and has no width at all where nothing was
seen. The gamma interval of Fay and Feuer (1997) takes its place: it asks what the total would be
with one more episode, as large as is plausible.

References
----------
Fay, M. P. and Feuer, E. J. (1997). Confidence intervals for directly standardized rates: a method
based on the gamma distribution. Statistics in Medicine 16, 791-801.
"""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy import special

from sim.engines import _rules as column
from sim.model import Distribution, period_of
from sim.paths._plan import Arrivals, Layer, Periods, Regimes, Replay
from sim.policies import Bound
from sim.stats._layout import Rarity
from sim.stats._metrics import supplier_column
from sim.stats._scales import HEAVIEST, cycle_time, telling_value

FEW = 100  # (mean / standard error)^2, below which a total counts as seldom seen
_TOO_FEW_TO_SIZE = 5  # the same, below which the episodes seen say little of their size
_UNSEEN = 3  # events that a run may expect where it saw none: the rule of three
_NEXT_TO_NONE = 0.1  # expected events, so few that a run with one shows it as a lone row
_FAR = 3.0  # standard deviations by which outliers lie past the values below them
_RARER = 10  # times rarer than the last group, for outliers to make a group of their own
_TAILS = 10.0 ** -np.arange(1, 7.5, 0.5)  # at which an endless law is searched for outliers


def upper_bound(mean: float, variance: float, episode: float, tail: float) -> float:
    """A bound that the true mean passes with probability ``tail``.

    ``episode`` is what one episode would add to the mean, going by the system's scales.
    """
    seen = 2 * variance / mean if mean > 0 else 0.0
    extra = seen if mean**2 > _TOO_FEW_TO_SIZE * variance else max(seen, episode)
    if not extra:
        return mean
    scale = (variance + extra**2) / (mean + extra)
    return float(scale * special.gammainccinv((mean + extra) / scale, tail))


def episodes(bound: Bound, plan: Layer) -> dict[int, float]:
    """A generous size for one episode of each total. Totals that must be zero are left out."""
    system, review = bound.system, bound.review_period or 0.0
    flow, used = system.demand.mean_rate or 1.0, system.sources[: bound.suppliers_used]
    lead = max((each.lead_time for each in used), key=telling_value)
    jump, variance_rate, barred = 0.0, 0.0, 0.0
    for source, share in plan.walk():
        if isinstance(source, Arrivals) and (mean := source.size_moments[1]):
            square = min(source.size_moments[2], HEAVIEST * mean**2)
            bursts = min(source.gaps.variance * source.rate**2, HEAVIEST) * mean**2
            jump = max(jump, square / mean)
            variance_rate += source.rate * (square + bursts) * (share > 0)
        elif isinstance(source, Replay):
            jump = max(jump, float(source.sizes.max(initial=0.0)))
        elif isinstance(source, Regimes):
            regimes = source.model.regimes
            barred += sum(telling_value(each.duration) for each in regimes if not each.ordering)
            peak = max(regime.demand.mean_rate for regime in regimes)
            if source.supplier is not None:
                barred, peak = barred + telling_value(regimes[1].duration), flow
            jump = max(jump, peak * (lead.mean + review + barred))
    exposure = lead.mean + review + barred
    late = max(
        telling_value(lead) - lead.mean, math.sqrt(min(lead.variance, HEAVIEST * lead.mean**2))
    )
    units = (jump + math.sqrt(variance_rate * exposure) + flow * late) or flow * (exposure or 1.0)
    time = exposure / 4 + units / flow
    top, span = bound.levels or (units, units)
    span = max(span, *(each.accepted(span) for each in used))
    if any(each.delivered.variance for each in used):  # an order may fail whole
        units += span
    sizes = {
        column.DEMAND: units,
        column.SHORT: units,
        column.FAILED: 1.0,
        column.ORDERS: 1.0,
        column.ORDERED: span + units,
    }
    for index, each in enumerate(used if system.suppliers else ()):
        dearest = max([each.unit_cost, *(cost for _, cost in each.discounts)])
        parts = {column.PLACED: 1.0, column.BOUGHT: span + units}
        parts |= {column.SPENT: (span + units) * dearest} if dearest else {}
        sizes |= {supplier_column(index, part): size for part, size in parts.items()}
    unusual = bool(system.processes or system.suppliers or period_of(system.demand))
    unusual |= not bound.classic
    covered = not (unusual or exposure) and top > 0 and top >= span
    if not covered:
        sizes[column.EMPTY] = time
        if system.shortage != "lost":
            sizes[column.BACKLOG] = units * time
    if unusual or top > 0:
        sizes[column.ON_HAND] = (top if top > 0 else units) * time
    if system.shelf_life:
        sizes[column.WASTE] = span + units
    return sizes


@lru_cache(maxsize=256)
def outliers(law: Distribution) -> tuple[tuple[float, float], ...]:
    """The chance and the mean of each group of values that lies far above the rest of ``law``."""
    if not 0 < law.variance < math.inf:
        return ()
    atoms = law.atoms if law.support[1] < math.inf else None
    edges = atoms[0][:-1] if atoms else np.unique(law.quantile(1 - _TAILS))
    edges = edges[np.isfinite(edges)]
    if atoms:  # summed from the top, where 1 less a sum would be all rounding
        chances, sums = (np.cumsum(x[::-1])[-2::-1] for x in (atoms[1], atoms[0] * atoms[1]))
        beyond = sums - chances * edges
    else:
        chances, beyond = law.sf(edges), law.excess(edges)
    far = np.maximum(edges - law.mean, _FAR * math.sqrt(law.variance))
    found: list[tuple[float, float]] = []
    for place in np.flatnonzero((chances > 0) & (beyond > chances * far)).tolist():
        if not found or chances[place] < found[-1][0] / _RARER:
            found.append(
                (float(chances[place]), float(edges[place] + beyond[place] / chances[place]))
            )
    return tuple(found)


def _effects(bound: Bound, units: float) -> dict[int, float]:
    """A generous size for what an unforeseen demand of ``units`` does to each total."""
    system = bound.system
    flow, lost = system.demand.mean_rate or 1.0, system.shortage == "lost"
    span = bound.levels.span if bound.levels else 0.0
    time = max(each.lead_time.mean for each in system.sources) + (bound.review_period or 0.0)
    time += min(span, units) / flow or units / flow
    amounts = [column.DEMAND, column.SHORT, column.SOLD, column.ORDERED, column.UNDERSHOOT]
    amounts += [column.WASTE] * bool(system.shelf_life)
    effects = dict.fromkeys(amounts, units) | {column.EMPTY: time}
    effects |= dict.fromkeys((column.ORDERS, column.DELIVERIES, column.FAILED), 1.0)
    stocks = [column.ON_HAND, column.POSITION] + [column.BACKLOG] * (not lost)
    effects |= dict.fromkeys(stocks, units * time)
    for index, each in enumerate(system.suppliers):
        parts = {column.PLACED: 1.0, column.BOUGHT: units, column.SPENT: units * each.unit_cost}
        effects |= {supplier_column(index, part): size for part, size in parts.items()}
    return effects


def rarities(bound: Bound, plan: Layer) -> tuple[Rarity, ...]:
    """The arrivals, and the outlying sizes, spells and supplies, that a run could all but miss."""
    system, flow = bound.system, bound.system.demand.mean_rate or 1.0
    found: list[Rarity] = []

    def add(name: str, law: object, rate: float, units: float) -> None:
        for chance, value in outliers(law) if isinstance(law, Distribution) and rate else ():
            effects = _effects(bound, units * value)
            found.append(Rarity(f"{name} of about {value:.3g}", rate * chance, effects))

    for source, share in plan.walk():
        if isinstance(source, Periods):
            for law, count in zip(source.laws, np.bincount(source.turns).tolist(), strict=True):
                add("a demand", law, share * source.rate * count / len(source.turns), 1.0)
        elif isinstance(source, Arrivals) and share and source.size_moments[1]:
            add("a demand", source.sizes, share * source.rate, 1.0)
            add("a gap", source.gaps, share * source.rate, flow)
            if source.gaps.variance and not source.cut:
                effects = _effects(bound, source.size_moments[1])
                found.append(Rarity("a customer", share * source.rate, effects, outlier=False))
        elif isinstance(source, Regimes):
            for law, visits in zip(source.durations, source.model._visits, strict=True):
                add("a spell", law, share * source.rate * visits, flow)
    orders = 1 / max(cycle_time(plan, bound), 1 / (plan.jump_rate or math.inf), 1e-300)
    for each in system.sources[: bound.suppliers_used]:
        add("a lead time", each.lead_time, orders, flow)
        typical = float(each.delivered.quantile(0.5)) if each.delivered.variance else 0.0
        if typical and 0 < (chance := float(each.delivered.cdf(typical / 2))) < 1 / _FAR**2:
            effects = _effects(bound, flow / orders)
            found.append(Rarity("a delivery far short", orders * chance, effects))
    return tuple(found)


def seldom_met(
    rarities: Iterable[Rarity], measured: float, demands: int
) -> list[tuple[Rarity, float]]:
    """Those of which a run that ``measured`` so long expects few, each with that count."""
    found = []
    for each in rarities:
        count = each.rate * measured
        if not each.outlier:  # a renewal process may be slow to start, and the run has counted
            count = min(count, demands + _UNSEEN)
        if count < FEW:
            found.append((each, count))
    return found


def spoils_controls(rarities: Iterable[Rarity], measured: float, demands: int) -> bool:
    """Whether a slope could be fitted to a handful of events."""
    return any(count > _NEXT_TO_NONE for _, count in seldom_met(rarities, measured, demands))
