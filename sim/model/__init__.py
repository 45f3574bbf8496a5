"""Immutable, checked descriptions of inventory systems, and scenario files.

Names outside ``__all__`` serve the other packages and may change.
"""

from sim.model._atomic import Constant, Discrete, Geometric, NegativeBinomial, Poisson
from sim.model._classic import beyond_classic as beyond_classic
from sim.model._classic import simplest as simplest
from sim.model._continuous import Exponential, Gamma, Lognormal, Normal, Uniform, Weibull
from sim.model._demand import (
    CompoundPoisson,
    CompoundRenewal,
    ConstantDemand,
    Demand,
    DemandSum,
    GammaProcess,
    LevyDemand,
    Modulated,
    PerPeriod,
    Recorded,
    Regime,
)
from sim.model._demand_traits import demand_step as demand_step
from sim.model._demand_traits import flows as flows
from sim.model._demand_traits import period_of as period_of
from sim.model._demand_traits import walk as walk
from sim.model._description import Count as Count
from sim.model._description import Description as Description
from sim.model._description import Finite as Finite
from sim.model._description import Floats as Floats
from sim.model._description import NonNegative as NonNegative
from sim.model._description import Number as Number
from sim.model._description import Positive as Positive
from sim.model._description import checked as checked
from sim.model._description import listed as listed
from sim.model._description import not_a_flag as not_a_flag
from sim.model._description import word as word
from sim.model._distribution import Distribution
from sim.model._errors import ModelError
from sim.model._errors import dotted as dotted
from sim.model._errors import suggestion as suggestion
from sim.model._errors import within as within
from sim.model._files import from_scenario as from_scenario
from sim.model._files import load, save
from sim.model._files import read_scenario as read_scenario
from sim.model._goal import SERVICE_LEVELS as SERVICE_LEVELS
from sim.model._goal import Over as Over
from sim.model._goal import free_parameters as free_parameters
from sim.model._goal import objective_metric as objective_metric
from sim.model._goal import service_targets as service_targets
from sim.model._lattice import common_step as common_step
from sim.model._laws import DistributionLike as DistributionLike
from sim.model._laws import as_distribution as as_distribution
from sim.model._network import MOST_NODES as MOST_NODES
from sim.model._network import NETWORK_METRICS as NETWORK_METRICS
from sim.model._network import Network
from sim.model._network import metric_names as metric_names
from sim.model._node import Node
from sim.model._reading_order import MAIN_METRICS as MAIN_METRICS
from sim.model._reading_order import reading_order as reading_order
from sim.model._scipy_law import Scipy
from sim.model._scipy_law import is_scipy as is_scipy
from sim.model._supplier import Supplier
from sim.model._system import METRICS, Costs, System
from sim.model._system import check_stable as check_stable
from sim.policies._classic import BaseStock, FixedQuantity, MinMax
from sim.policies._classic import StandardPolicy as StandardPolicy
from sim.policies._interface import CustomPolicy, Policy
from sim.policies._state import Batch, OpenOrder, State
from sim.policies._tables import as_policy as as_policy

__all__ = [
    "METRICS",
    "BaseStock",
    "Batch",
    "CompoundPoisson",
    "CompoundRenewal",
    "Constant",
    "ConstantDemand",
    "Costs",
    "CustomPolicy",
    "Demand",
    "DemandSum",
    "Discrete",
    "Distribution",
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
    "Recorded",
    "Regime",
    "Scipy",
    "State",
    "Supplier",
    "System",
    "Uniform",
    "Weibull",
    "load",
    "save",
]
