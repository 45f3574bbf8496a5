"""What the analyst asks for: lead times, costs and the fill rate, as numbers or as columns."""

import dataclasses
import functools
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from experiments.history import _names
from experiments.history._cells import Mask
from experiments.history._item_tables import ItemFigures
from experiments.history._own_forecasts import OwnForecasts, forecasts_of
from experiments.history._periods import MAX_PERIODS, History
from sim.model import Costs, Floats, ModelError, Number, checked, suggestion

CostTerms = Costs | Mapping[str, float | str]
COST_NAMES = ("order", "holding", "backorder", "shortage", "waste", "unit")

_USUAL_FILL_RATE = 0.95
_LONGEST_LEAD_TIME = 10_000


@dataclass(frozen=True)
class Terms:
    """Each item's lead time, costs and price, with NaN where the file leaves one blank."""

    lead_time: Floats
    fill_rate: float | None
    costs: dict[str, Floats]  # empty for a plan without costs
    whole_range: bool
    price: Floats | None
    forecasts: OwnForecasts | None
    replan: int  # the periods until the next plan, or 0 for a plan that is made once

    def costs_of(self, item: int) -> Costs | None:
        """The item's costs, if they are enough to choose a policy by."""
        if not self.costed[item]:
            return None
        return Costs(**{name: float(column[item]) for name, column in self.costs.items()})

    @property
    def target(self) -> float:
        """The fill rate for an item that has no costs."""
        return self.fill_rate or _USUAL_FILL_RATE

    @property
    def value(self) -> Floats:
        """What a unit of stock counts for: its price, else the median price, else 1."""
        if self.price is None:
            return np.ones(len(self.lead_time))
        return np.where(self.price > 0, self.price, np.median(self.price[self.price > 0]))

    @functools.cached_property
    def costed(self) -> Mask:
        """Which items have costs that are enough to choose a policy by."""
        if not self.costs:
            return np.zeros(len(self.lead_time), dtype=bool)
        running_out = self.costs.get("backorder", 0) + self.costs.get("shortage", 0)
        known = ~np.isnan(list(self.costs.values())).any(axis=0)
        return np.asarray(
            known & (self.costs["holding"] > 0) & (running_out + (self.fill_rate or 0) > 0)
        )


def terms_of(
    figures: ItemFigures,
    lead_time: float | str,
    fill_rate: float | None,
    costs: CostTerms | None,
    *,
    replan: int,
    whole_range: bool,
    price: float | str | None,
    forecasts: History | None,
) -> Terms:
    """Check the terms, and look up those that name a column."""
    notes = figures.notes
    if fill_rate is not None:
        fill_rate = checked("fill_rate", fill_rate, Number)
        if not 0 < fill_rate <= 0.9999:
            problem = f"should be a share above 0 and at most 0.9999, like 0.95, not {fill_rate:g}"
            raise ModelError(problem, "fill_rate")
    whole = isinstance(replan, numbers.Integral) and not isinstance(replan, bool)
    if not (whole and 0 <= replan <= MAX_PERIODS):
        problem = f"should be a whole number of periods, like 1, or 0 for never, not {replan!r}"
        raise ModelError(problem, "replan")
    if not replan and (whole_range or forecasts is not None):
        problem = "should be 1 or more, with forecasts or a target for the whole range"
        raise ModelError(problem, "replan")
    if not isinstance(whole_range, bool | np.bool_):
        raise ModelError(f"should be True or False, not {whole_range!r}", "whole_range")
    lead_times = figures.values("lead_time", lead_time)
    if np.any(lead_times > _LONGEST_LEAD_TIME):
        raise ModelError(f"should be at most {_LONGEST_LEAD_TIME:,} periods", "lead_time")
    columns = _costs(figures, costs)
    if columns and whole_range:
        problem = "cannot go with costs, which already say what stock is worth; give a price"
        raise ModelError(problem, "whole_range")
    if fill_rate is None and not columns.keys() & {"backorder", "shortage"}:
        fill_rate = _USUAL_FILL_RATE
        notes.append(f"No fill rate or cost of running out was given, so the aim is {fill_rate}.")
    prices = _prices(figures, price, whole_range)
    own = None if forecasts is None else forecasts_of(forecasts, figures.rows, notes)
    return Terms(lead_times, fill_rate, columns, bool(whole_range), prices, own, int(replan))


def _costs(figures: ItemFigures, costs: CostTerms | None) -> dict[str, Floats]:
    if isinstance(costs, Costs):
        costs = {name: value for name, value in dataclasses.asdict(costs).items() if value}
    if not isinstance(costs, Mapping | None):
        raise ModelError("should be a sim.Costs, or a mapping with the same names", "costs")
    columns = {}
    for name, value in (costs or {}).items():
        if name not in COST_NAMES:
            raise ModelError(f"unknown key; {suggestion(name, COST_NAMES)}", f"costs.{name}")
        if np.any((values := figures.values(f"costs.{name}", value)) != 0):
            columns[name] = values
    if columns and "holding" not in columns:
        problem = "is needed with other costs: without it, more stock is always better"
        raise ModelError(problem, "costs.holding")
    return columns


def _prices(figures: ItemFigures, price: float | str | None, whole_range: bool) -> Floats | None:
    if price is None:
        names = [name for source in (*figures.tables, figures.history) for name in source.names]
        priced = [name for name in names if _names.fits(name, r".*(?:price|preis|prix|precio).*")]
        if whole_range and priced:
            figures.notes.append(
                f'Stock is counted in units. To count its value, give --price "{priced[0]}".'
            )
        return None
    prices = figures.values("price", price)
    if not np.any(prices > 0):
        raise ModelError("should be above 0 for some item", "price")
    if unpriced := int(np.sum(~(prices > 0))):
        figures.notes.append(f"Items whose stock is valued at the median price: {unpriced:,}.")
    return prices
