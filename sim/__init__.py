"""Inventory systems, and their simulation."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from sim.model import (
    METRICS,
    BaseStock,
    Batch,
    CompoundPoisson,
    CompoundRenewal,
    Constant,
    ConstantDemand,
    Costs,
    CustomPolicy,
    Demand,
    DemandSum,
    Discrete,
    Distribution,
    Exponential,
    FixedQuantity,
    Gamma,
    GammaProcess,
    Geometric,
    LevyDemand,
    Lognormal,
    MinMax,
    ModelError,
    Modulated,
    NegativeBinomial,
    Network,
    Node,
    Normal,
    OpenOrder,
    PerPeriod,
    Poisson,
    Policy,
    Recorded,
    Regime,
    Scipy,
    State,
    Supplier,
    System,
    Uniform,
    Weibull,
    load,
    save,
)
from sim.policies import BUILT_IN as _BUILT_IN
from sim.policies._own import import_policies, policy
from sim.policies.capped import CappedBaseStock, CappedMinMax
from sim.policies.constant import ConstantOrder
from sim.policies.dual_index import DualIndex
from sim.policies.projected import ProjectedInventory
from sim.policies.switching import ByPeriod, ByRegime
from sim.policies.table import Table
from sim.policies.waste_adjusted import WasteAdjusted

if TYPE_CHECKING:
    from sim.engines._site import Site
    from sim.runs._draw import cumulative_demand, demand_events
    from sim.runs._over_time import over_time
    from sim.runs._result import Result
    from sim.runs._simulate import simulate, stock_distribution
    from sim.runs._trace import trace
    from sim.stats._estimate import Estimate

__all__ = [
    "METRICS",
    "BaseStock",
    "Batch",
    "ByPeriod",
    "ByRegime",
    "CappedBaseStock",
    "CappedMinMax",
    "CompoundPoisson",
    "CompoundRenewal",
    "Constant",
    "ConstantDemand",
    "ConstantOrder",
    "Costs",
    "CustomPolicy",
    "Demand",
    "DemandSum",
    "Discrete",
    "Distribution",
    "DualIndex",
    "Estimate",
    "Exponential",
    "FixedQuantity",
    "Gamma",
    "GammaProcess",
    "Geometric",
    "LevyDemand",
    "Lognormal",
    "MinMax",
    "ModelError",
    "Modulated",
    "NegativeBinomial",
    "Network",
    "Node",
    "Normal",
    "OpenOrder",
    "PerPeriod",
    "Poisson",
    "Policy",
    "ProjectedInventory",
    "Recorded",
    "Regime",
    "Result",
    "Scipy",
    "Site",
    "State",
    "Supplier",
    "System",
    "Table",
    "Uniform",
    "WasteAdjusted",
    "Weibull",
    "cumulative_demand",
    "demand_events",
    "import_policies",
    "load",
    "over_time",
    "policy",
    "save",
    "simulate",
    "stock_distribution",
    "trace",
]

# These load numba or pandas, so each waits until it is asked for.
_LAZY = {
    "Estimate": "sim.stats._estimate",
    "Result": "sim.runs._result",
    "Site": "sim.engines._site",
    "cumulative_demand": "sim.runs._draw",
    "demand_events": "sim.runs._draw",
    "over_time": "sim.runs._over_time",
    "simulate": "sim.runs._simulate",
    "stock_distribution": "sim.runs._simulate",
    "trace": "sim.runs._trace",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        for kind in _BUILT_IN.values():  # so that a new family needs no line here
            if kind.__name__ == name:
                return kind
        if name not in _LAZY:
            raise AttributeError(f"module 'sim' has no attribute '{name}'")
        return getattr(_import_module(_LAZY[name]), name)

    def __dir__():
        return __all__
