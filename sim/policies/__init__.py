"""The policy interface, and a file for each family of built-in policies.

A file here whose name has no underscore in front is a family, and is found by itself. The names
below serve the project's other packages, and may change.
"""

from importlib import import_module
from pkgutil import iter_modules

from sim.policies._bound import Bound as Bound
from sim.policies._bound import NotCompiled as NotCompiled
from sim.policies._classic import Classic as Classic
from sim.policies._frame import state_of as state_of
from sim.policies._functions import names_read as names_read
from sim.policies._interface import BUILT_IN as BUILT_IN
from sim.policies._interface import Decision as Decision
from sim.policies._interface import Levels as Levels
from sim.policies._interface import Parameter as Parameter
from sim.policies._interface import Rule as Rule
from sim.policies._interface import parameters as parameters
from sim.policies._interface import starting_policy as starting_policy
from sim.policies._interface import with_parameters as with_parameters
from sim.policies._own import OWN as OWN
from sim.policies._own import OwnRule as OwnRule
from sim.policies._state import RuleState as RuleState

for _family in iter_modules(__path__):
    if not _family.name.startswith("_"):
        import_module(f"{__name__}.{_family.name}")
