"""From a history to a model and a policy for each item."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from experiments.history._choice import Evidence, choose_model, goodness, widened
from experiments.history._doubt import widening
from experiments.history._levels import base_stock, min_max
from experiments.history._models import RENEWAL, Model
from experiments.history._patterns import drift_of, patterns_of, since_launch
from experiments.history._periods import Demand, History, Ints, demand_of, rows_of
from experiments.history._pooling import estimates_of, prior_of, records_of
from experiments.history._terms import CostTerms, Terms, terms_of
from sim.model import Floats

Progress = bool | Callable[[int, int], None]
_T = TypeVar("_T")

_WORDS = ("item", "status", "model", "fit", "pattern", "policy")
_COLUMNS = (
    *("item", "status", "model", "fit", "pattern", "mean_demand", "lead_time", "policy"),
    *("reorder_point", "order_up_to", "fill_rate", "on_hand", "cost"),
    *("periods", "sales", "fit_p_value", "fit_distance", "widening"),
    *("variance", "rate", "gap_cv", "size_mean", "size_cv", "whole_sizes"),
)


def plan(
    history: History,
    *,
    lead_time: float | str,
    fill_rate: float | None = None,
    costs: CostTerms | None = None,
    period: str | None = None,
    progress: Progress = False,
) -> pd.DataFrame:
    """Fit a demand model to each item of a history, and choose its policy: a row an item.

    `history` is a file's path, or a DataFrame with the columns `item`, `time` and `quantity`. Stock
    is reviewed once a period, and unmet demand waits. Periods are the history's own (days for a
    transaction log) unless `period` asks for longer ones.

    Without `costs` each item gets the lowest base-stock level that gives `fill_rate` (0.95 if left
    out). With them it gets the cheapest min-max policy, subject to `fill_rate` if that is given or
    running out costs nothing. `lead_time` and each cost are a number, a column's name, or a
    multiple like `"0.02 * price"`. `progress` is True for a bar, or is called with (done, total).

    The predicted `fill_rate`, `on_hand` and `cost` allow for estimation error, and are those of the
    item's scenario (`item_system`). `.attrs["notes"]` says what was done with the data.

    >>> planned = plan("examples/generated_history.csv", lead_time=2, fill_rate=0.95)
    >>> bool((planned["fill_rate"].dropna() >= 0.95).all())
    True
    """
    notes: list[str] = []
    rows = rows_of(history, period, notes)
    terms = terms_of(rows, rows.periods, lead_time, fill_rate, costs, notes)
    demand = demand_of(rows, 0, rows.periods, notes)
    with reporter(progress, len(rows.items)) as report:
        planned = plan_demand(demand, rows.items, rows.period, terms, notes, report)
    planned.attrs["notes"] = notes
    return planned


@contextmanager
def reporter(progress: Progress, total: int) -> Iterator[Callable[[int], None]]:
    """A function to tell how many of the steps are done."""
    if callable(progress):
        yield lambda done: progress(done, total)
    elif progress:
        import rich.console
        import rich.progress

        with rich.progress.Progress(console=rich.console.Console(stderr=True)) as bar:
            task = bar.add_task("Items", total=total)
            yield lambda done: bar.update(task, completed=done)
    else:
        yield lambda done: None


def plan_demand(
    demand: Demand,
    items: list[str],
    period: str,
    terms: Terms,
    notes: list[str],
    report: Callable[[int], None],
) -> pd.DataFrame:
    """The plan's table, from demand that has been cleaned."""
    report(0)
    table: list[dict[str, Any]] = [
        {"item": item, "status": "no demand", "mean_demand": 0.0, "lead_time": lead, "sales": 0}
        | {"reorder_point": 0.0, "order_up_to": 0.0, "on_hand": 0.0}
        for item, lead in zip(items, terms.lead_time, strict=True)
    ]
    active = np.flatnonzero(np.diff(demand.sale_starts))
    if len(active):
        planner = _Planner(demand, active, period, terms, notes)
        for done, (item, row) in enumerate(planner.rows()):
            table[item] = {"item": items[item], **row}
            if done % 50 == 49:
                report(done)
    report(len(items))
    costs = {f"costs.{name}": values for name, values in terms.costs.items()}
    planned = pd.DataFrame(table, columns=list(_COLUMNS)).assign(**costs)
    planned["periods"] = demand.last - demand.first + 1 - np.diff(demand.unknown.indptr)
    planned["periods"] = planned["periods"].clip(lower=0)
    planned["whole_sizes"] = planned["whole_sizes"].eq(True)
    for name in _WORDS:
        planned[name] = planned[name].astype(object).fillna("").astype(str)
    notes += _summary(planned, terms)
    return planned


def _summary(planned: pd.DataFrame, terms: Terms) -> Iterator[str]:
    meanings = {
        "no demand": "no stock is planned",
        "one sale": "the plan rests mostly on the other items",
        "no lead time": "the lead time is blank, so there is no policy",
        "no costs": f"a cost is blank or zero, so a base-stock level aims at {terms.target}",
    }
    for status, count in sorted(Counter(planned["status"]).items()):
        if status in meanings:
            yield f"Items marked {status!r} ({meanings[status]}): {count:,}."
    if flagged := int((planned["pattern"] != "").sum()):
        yield (
            f"Items with a pattern that the models do not hold: {flagged:,}. Their stock allows "
            "for the swings seen so far, and does not foresee them."
        )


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
        size = max(1, min(250, 1_000_000 // demand.totals.shape[1]))
        self.blocks = [slice(start, start + size) for start in range(0, len(active), size)]
        patterns, records = [], []
        for block in self.blocks:
            totals = since_launch(demand.dense(active[block]))
            patterns.append(patterns_of(totals, period))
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
            recorded = self.demand.dense(items)
            totals = since_launch(recorded)
            launched = np.isnan(totals).sum(axis=1) > np.isnan(recorded).sum(axis=1)
            lead_times = np.nan_to_num(self.terms.lead_time[items])
            evidence = list(map(self._evidence, places, totals))
            models = list(map(choose_model, evidence, (lead_times + 1).tolist()))
            factors = self._widening(block, models, lead_times)
            for k, place in enumerate(places):
                row = self._row(int(items[k]), evidence[k], models[k], float(factors[k]))
                flags = {"new": launched[k], "ended": np.isnan(totals[k, -3:]).all()} | {
                    name: getattr(self.patterns, name)[place]
                    for name in ("trend", "season", "shifts")
                }
                yield items[k], row | {"pattern": ", ".join(filter(flags.get, flags))}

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
        sales = len(self.demand.sales(item)[0])
        fit, p_value, distance = goodness(fitted, evidence.totals, evidence.whole)
        row = {"mean_demand": fitted.mean, "lead_time": lead_time, "sales": sales}
        if math.isnan(lead_time):
            return row | {"status": "no lead time"}
        model = widened(fitted, factor, evidence.whole, lead_time + 1)
        if costs is None:
            levels = base_stock(model, lead_time, self.terms.target, evidence.whole)
        else:
            levels = min_max(model, lead_time, self.terms.fill_rate, costs, evidence.whole)
        status = "one sale" if sales == 1 else "ok"
        return {
            **row,
            **dataclasses.asdict(levels),
            "status": "no costs" if costs is None and self.terms.costs else status,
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
