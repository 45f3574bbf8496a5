"""The plan that is made once: a demand model for each item, and its best policy in the long run."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from experiments.history._choice import Evidence, choose_model, goodness, widened
from experiments.history._demand import Demand
from experiments.history._estimation_error import widening
from experiments.history._levels import base_stock, min_max
from experiments.history._models import RENEWAL, Model
from experiments.history._patterns import drift_of, pattern_words, patterns_of, since_launch
from experiments.history._periods import Ints
from experiments.history._pooling import estimates_of, prior_of, records_of
from experiments.history._terms import Terms
from sim.model import Floats

_T = TypeVar("_T")


def steady_rows(
    demand: Demand, period: str, terms: Terms, notes: list[str], report: Callable[[int], None]
) -> dict[int, dict[str, Any]]:
    """The plan's row for each item with demand."""
    rows: dict[int, dict[str, Any]] = {}
    if len(active := np.flatnonzero(np.diff(demand.sale_starts))):
        for item, row in _Planner(demand, active, period, terms, notes).rows():
            rows[item] = row
            if len(rows) % 50 == 0:
                report(len(rows))
    if flagged := sum(row["pattern"] != "" for row in rows.values()):
        notes.append(
            f"Items with a pattern that the models do not hold: {flagged:,}. Their stock allows "
            "for the swings seen so far. To forecast them, give --replan 1 and plan each "
            f"{period}."
        )
    return rows


def _joined(parts: Sequence[_T]) -> _T:
    """One dataclass of arrays from several, each for some of the items."""
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*(np.concatenate(field, axis=-1) for field in fields))


class _Planner:
    """Learns from all items with demand, then plans them a block at a time to bound memory."""

    def __init__(
        self, demand: Demand, active: Ints, period: str, terms: Terms, notes: list[str]
    ) -> None:
        self.demand, self.active, self.terms = demand, active, terms
        self.blocks = demand.blocks(len(active))
        patterns, records, self.words = [], [], []
        for block in self.blocks:
            recorded = demand.dense(active[block])
            totals = since_launch(recorded)
            patterns.append(patterns_of(totals, period))
            self.words += pattern_words(recorded, totals, patterns[-1])
            records.append(records_of(totals, patterns[-1].trend))
        self.patterns, self.records = _joined(patterns), _joined(records)
        self.estimates = estimates_of(self.records, prior_of(self.records))
        self.drift, typical = drift_of(self.patterns)
        if typical >= 0.01:
            notes.append(
                f"A typical item's level of demand moves by {math.sqrt(typical):.0%} over the "
                "history, beyond chance. The plan allows for as much again."
            )
        # Opening hours would make every item look bursty, so the clock runs as fast as trade does.
        self.hours = np.sort(demand.sale_times % 1) if demand.timed else None

    def rows(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for block in self.blocks:
            items, places = self.active[block], range(len(self.active))[block]
            totals = since_launch(self.demand.dense(items))
            lead_times = np.nan_to_num(self.terms.lead_time[items])
            evidence = list(map(self._evidence, places, totals))
            models = list(map(choose_model, evidence, (lead_times + 1).tolist()))
            factors = self._widening(block, models, lead_times)
            for k, place in enumerate(places):
                row = self._row(int(items[k]), evidence[k], models[k], float(factors[k]))
                yield int(items[k]), row | {"pattern": self.words[place]}

    def _evidence(self, place: int, totals: Floats) -> Evidence:
        times = None
        if self.hours is not None:
            day, hour = np.divmod(self.demand.sales(self.active[place])[0], 1)
            times = day + np.searchsorted(self.hours, hour) / len(self.hours)
        estimates = self.estimates
        return Evidence(
            totals=totals[~np.isnan(totals)],
            times=times,
            whole=bool(self.records.whole[place]),
            mean=float(estimates.mean[place]),
            variance=float(estimates.variance[place]),
            chance=float(estimates.chance[place]),
        )

    def _widening(self, block: slice, models: list[Model], lead_times: Floats) -> Floats:
        estimates = self.estimates
        mean, spread, chance = (
            estimates.mean[block],
            estimates.spread[block],
            estimates.chance[block],
        )
        cover = lead_times + 1
        variance = np.array(list(map(Model.variance_over, models, cover.tolist()))) / cover
        # Regular sales tell their rate better than Poisson ones do. Bursts tell it worse, and also
        # explain some of the movement in an item's level.
        persistence = np.array(
            [
                (model.gap_cv**2 + model.size_cv**2)
                * model.mean
                * model.size_mean
                / model.variance_over(1)
                if model.family == RENEWAL
                else 1.0
                for model in models
            ]
        )
        size_doubt = np.log1p(estimates.size_doubt[block])
        doubt = persistence * (estimates.chance_doubt[block] + estimates.size_doubt[block])
        rate_doubt = np.maximum(np.log1p(doubt) - size_doubt, 0)
        explained = np.maximum(persistence - 1, 0) * self.patterns.noise[block]
        drift = np.log1p(np.maximum(self.drift[block] - explained, 0))
        return widening(
            variance / mean**2,
            lead_times,
            max(self.terms.target, 0.8),
            rate_doubt=rate_doubt,
            # No level is taken to be known more closely than levels have been seen to move.
            size_doubt=np.maximum(size_doubt, drift - rate_doubt),
            spread_doubt=np.log1p(
                estimates.spread_doubt[block] * (spread / (spread + 1 - chance)) ** 2
            ),
        )

    def _row(self, item: int, evidence: Evidence, fitted: Model, factor: float) -> dict[str, Any]:
        lead_time, costs = float(self.terms.lead_time[item]), self.terms.costs_of(item)
        fit, p_value, distance = goodness(fitted, evidence.totals, evidence.whole)
        row = {"mean_demand": fitted.mean}
        if math.isnan(lead_time):
            return row
        model = widened(fitted, factor, evidence.whole, lead_time + 1)
        if costs is None:
            levels = base_stock(model, lead_time, self.terms.target, evidence.whole)
        else:
            levels = min_max(model, lead_time, self.terms.fill_rate, costs, evidence.whole)
        return {
            **row,
            **dataclasses.asdict(levels),
            "model": model.family,
            "policy": "base_stock" if costs is None else "min_max",
            "fit": fit,
            "fit_p_value": p_value,
            "fit_distance": distance,
            "widening": factor,
            "variance": model.variance_over(1),
            "rate": model.rate,
            "gap_cv": model.gap_cv,
            "size_mean": model.size_mean,
            "size_cv": model.size_cv,
            "whole_sizes": model.whole_sizes,
        }
