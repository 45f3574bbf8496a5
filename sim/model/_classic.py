"""The one allow-list: which systems the fast routes and the renewal solver may take.

Each of those was written for the fields named here, and would pass over any other in silence. So a
new field or kind is off all of them until a route says that it has been taught it.
"""

import dataclasses
from collections.abc import Collection, Iterator

from sim.model import _demand as demand
from sim.model._description import Description
from sim.model._distribution import Distribution
from sim.model._errors import dotted
from sim.model._supplier import Supplier
from sim.model._system import Costs, System
from sim.policies._classic import BaseStock, FixedQuantity, MinMax

_KNOWN: dict[type, str] = {
    System: "demand policy costs lead_time shortage shelf_life initial_stock overtaking",
    Costs: "order holding backorder shortage waste unit price",
    MinMax: "reorder_point order_up_to review_period",
    FixedQuantity: "reorder_point quantity review_period",
    BaseStock: "order_up_to review_period",
    demand.DemandSum: "terms",
    demand.ConstantDemand: "rate",
    demand.CompoundPoisson: "rate size",
    demand.CompoundRenewal: "interarrival size",
    demand.GammaProcess: "mean variance",
    demand.LevyDemand: "tail drift",
    demand.Recorded: "times sizes end",
    demand.Modulated: "regimes transitions",
    demand.Regime: "demand duration ordering",
}


def simplest(system: System) -> System:
    """The same system in the fewest fields: one plain supplier is a lead time and two costs."""
    if len(system.suppliers) == 1:
        only = system.suppliers[0]
        if only == Supplier(only.lead_time, only.order_cost, only.unit_cost):
            costs = system.costs
            costs = costs.replace(
                order=costs.order + only.order_cost, unit=costs.unit + only.unit_cost
            )
            return system.replace(suppliers=(), lead_time=only.lead_time, costs=costs)
    return system


def _unknown(value: object, path: str, taught: Collection[str]) -> Iterator[str]:
    if path == "policy" and path in taught:  # by a route that asks the policy
        return
    if isinstance(value, tuple) and value and isinstance(value[0], Description):
        for index, each in enumerate(value):
            yield from _unknown(each, f"{path}[{index}]", taught)
    elif isinstance(value, Distribution):  # every route reads a law through its interface
        return
    elif isinstance(value, Description):
        if type(value) not in _KNOWN and value.kind not in taught:
            yield f"{path} ({value.kind or type(value).__name__})"
            return
        for field in dataclasses.fields(value):
            inner, name = getattr(value, field.name), dotted(path, field.name)
            if type(value) not in _KNOWN or field.name in _KNOWN[type(value)].split():
                yield from _unknown(inner, name.replace(".terms", ""), taught)
            elif name not in taught and inner != field.default:
                yield name
    elif path == "policy" and value is not None:
        yield f"policy ({type(value).__name__})"


def beyond_classic(system: System, taught: Collection[str] = ()) -> str | None:
    """The first thing in use that a classic route does not know, or None if there is none.

    ``taught`` adds fields, such as "costs.salvage", and kinds, such as "per_period". A route must
    work on ``simplest(system)``, which is what is judged here.

    >>> import sim
    >>> system = sim.System(sim.PerPeriod(5), sim.BaseStock(9), issue="lifo")
    >>> beyond_classic(system), beyond_classic(system, ["per_period"])
    ('demand (per_period)', 'issue')
    """
    return next(_unknown(simplest(system), "", taught), None)
