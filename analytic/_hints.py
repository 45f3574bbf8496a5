"""What a refusal can offer: a nearby system that has an exact answer, or a published formula."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import combinations
from typing import Any

from analytic._demand import is_exponential, parts_of
from sim.model import (
    ConstantDemand,
    MinMax,
    ModelError,
    PerPeriod,
    StandardPolicy,
    Supplier,
    System,
    period_of,
)

_MOST_CHANGES = 3  # a system that needs more is hardly near


def hints(system: System, solvable: Callable[[System], bool]) -> str:
    """Sentences to stand before the advice. A system that only proved too large gets none."""
    if solvable(system):
        return ""
    formula, nearest = _supply_formula(system), _nearest(system, solvable)
    found = f"There is one with {nearest}. " if nearest else ""
    return found + (f"For this supplier, analytic.formulas.supply.{formula}. " if formula else "")


def _supply_formula(system: System) -> str | None:
    """The closed form for this supplier and this demand, and what it gives."""
    parts = parts_of(system.demand)
    if len(system.suppliers) != 1 or len(parts) != 1 or system.shelf_life or system.processes:
        return None
    source, demand = system.suppliers[0], parts[0]

    def only(*terms: str) -> bool:
        fields = {name: getattr(source, name) for name in ("order_cost", "unit_cost", *terms)}
        return source == Supplier(**fields)

    lost, batch = system.shortage == "lost", "gives the best quantity at a reorder point of 0"
    if isinstance(demand, ConstantDemand) and not system.review_period:
        if source.discounts and only("discounts"):
            return f"discount_eoq {batch}"
        if source.delivered.mean < 1 and only("delivered"):
            return f"yield_eoq {batch}"
        spells = [law for law in (source.up, source.down) if law]
        if lost and spells and only("up", "down") and all(map(is_exponential, spells)):
            return f"disruption_eoq {batch}"
    elif isinstance(demand, PerPeriod) and system.review_period == demand.period:
        exponential = len(demand.laws) == 1 and is_exponential(demand.laws[0])
        if exponential and not lost and source.capacity and only("capacity"):
            return "capacitated_base_stock gives the best base-stock level"
    return None


def _nearest(system: System, solvable: Callable[[System], bool]) -> str | None:
    """The fewest changes that lead to an exact answer, in words."""
    changes = dict(_simplifications(system))
    for count in range(_MOST_CHANGES):
        for texts in combinations(changes, count + 1):
            fields = {name: value for text in texts for name, value in changes[text].items()}
            if len(fields) < sum(len(changes[text]) for text in texts):
                continue  # two values for one field
            with suppress(ModelError):  # a policy may need what was taken away
                nearby = system.replace(**fields)
                if nearby.policy:
                    nearby.check_runnable()
                if solvable(nearby):
                    return ", ".join(texts)
    return None


def _simplifications(system: System) -> Iterator[tuple[str, dict[str, Any]]]:
    """Changes that could help, as text and as fields, with the mildest first."""
    lead_time, period = system.sources[0].lead_time, period_of(system.demand)
    mean = float(f"{lead_time.mean:.6g}")
    whole = float(f"{round(mean / period) * period:.12g}") if period else mean
    lead_times = [each for each in (mean, whole) if each != lead_time.mean or lead_time.variance]
    if system.suppliers:
        for each in (mean, whole):
            yield f"suppliers=[], lead_time={each:.12g}", {"suppliers": (), "lead_time": each}
    else:
        yield from ((f"lead_time={each:.12g}", {"lead_time": each}) for each in lead_times)
    if system.shortage == "lost":
        yield 'shortage="backorder"', {"shortage": "backorder"}
    elif system.shelf_life:
        yield 'shortage="lost"', {"shortage": "lost"}
    if system.shelf_life:
        yield "shelf_life=None", {"shelf_life": None}
    if system.processes:
        yield "processes=[]", {"processes": ()}
    if not isinstance(system.policy, StandardPolicy | None):
        yield "a min-max policy", {"policy": MinMax(0, system.demand.mean_rate)}
    elif system.policy and system.policy.review_period:
        unreviewed = system.policy.replace(review_period=None)
        yield "no review_period", {"policy": unreviewed}
