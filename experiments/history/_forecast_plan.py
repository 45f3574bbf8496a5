"""The plan that follows a forecast: one day's policies, and what they are predicted to do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.history._batches import Batches, min_max
from experiments.history._demand import Demand
from experiments.history._follow import Advice
from experiments.history._gamma import ProtectionDemand, root
from experiments.history._models import GAMMA
from experiments.history._patterns import pattern_words, patterns_of, since_launch
from experiments.history._terms import Terms
from sim.model import Floats

_FACTORS = (1e-2, 1e3)  # the range of a variance's widening


@dataclass(frozen=True)
class Policies:
    """Each item's levels, and its predicted figures a period."""

    reorder_point: Floats
    order_up_to: Floats
    fill_rate: Floats
    on_hand: Floats
    cost: Floats


def policies_of(advice: Advice, terms: Terms) -> Policies:
    """The advised base-stock levels, or min-max policies for the items that have costs."""
    level, demand = advice.level, advice.demand
    on_hand = Batches(demand, 0 * level).figures(level, {}, advice.chance)[1] * advice.active
    table = np.array([level, level, advice.fill_rate, on_hand, np.full(len(level), np.nan)])
    if (costed := terms.costed & advice.active).any():
        part = demand.of(costed)
        aim, needed = advice.fill_rate[costed], level[costed]
        part = part.widened(_widening(part, needed, aim))
        costs, whole = {k: each[costed] for k, each in terms.costs.items()}, advice.whole[costed]
        point, top = min_max(part, costs, terms.fill_rate, whole)
        batches = Batches(part, np.maximum(top - point - whole, 0))
        table[:, costed] = point, top, *batches.figures(top, costs, advice.chance[costed])
    return Policies(*table)


def _widening(demand: ProtectionDemand, level: Floats, fill_rate: Floats) -> Floats:
    """The factor on the variance under which the levels give the fill rates."""
    low, high = (np.full(len(level), factor) for factor in _FACTORS)
    factor = root(lambda factor: demand.widened(factor).fill_rate(level) - fill_rate, low, high)
    return np.where(level > 0, factor, 1.0)


def forecast_rows(
    advice: Advice, demand: Demand, period: str, terms: Terms
) -> dict[int, dict[str, Any]]:
    """The plan's row for each item with demand or a forecast."""
    policies, cover = policies_of(advice, terms), np.nan_to_num(terms.lead_time) + 1
    steady = ProtectionDemand(advice.demand.mean, advice.demand.variance, 1 / cover)
    widening = _widening(steady, advice.level, advice.fill_rate)
    columns = vars(policies) | {
        "mean_demand": steady.mean / cover,
        "variance": widening * steady.variance / cover,
        "widening": widening,
        "forecast": steady.mean,
        "safety_stock": policies.reorder_point - steady.mean,
    }
    rows: dict[int, dict[str, Any]] = {}
    for item in np.flatnonzero(advice.active).tolist():
        rows[item] = {name: float(values[item]) for name, values in columns.items()}
        rows[item] |= {"model": GAMMA, "policy": "min_max" if terms.costed[item] else "base_stock"}
    sold = np.flatnonzero(np.diff(demand.sale_starts))
    for block in demand.blocks(len(sold)):
        recorded = demand.dense(sold[block])
        totals = since_launch(recorded)
        words = pattern_words(recorded, totals, patterns_of(totals, period))
        for item, pattern, mean in zip(sold[block], words, np.nanmean(totals, axis=1), strict=True):
            idle = {"mean_demand": mean} if np.isnan(terms.lead_time[item]) else {}
            rows.setdefault(int(item), idle)["pattern"] = pattern
    return rows
