"""Bounds for totals that are made of few episodes, or of none.

A normal interval is too short on the far side then, and has no width at all where nothing was
seen. The gamma interval of Fay and Feuer (1997) takes its place: it asks what the total would be
with one more episode, as large as is plausible.
"""

import math

from scipy import special

from sim.engines import _rules as column
from sim.model import period_of
from sim.paths._plan import Arrivals, Layer, Regimes, Replay
from sim.policies import Bound
from sim.stats._metrics import supplier_column
from sim.stats._scales import telling_value

FEW = 100  # (mean / standard error)^2, below which a total counts as seldom seen
_TOO_FEW_TO_SIZE = 5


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
            square = min(source.size_moments[2], 1e4 * mean**2)
            bursts = min(source.gaps.variance * source.rate**2, 1e4) * mean**2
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
    late = max(telling_value(lead) - lead.mean, math.sqrt(min(lead.variance, 1e4 * lead.mean**2)))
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
