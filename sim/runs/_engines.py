"""Which engine runs a system, and which of the compiled engine's routes."""

from collections.abc import Sequence
from typing import Literal

import numba

from sim.engines._classic import ClassicEngine
from sim.engines._setup import Setup
from sim.engines.general._engine import GeneralEngine
from sim.model import Floats, ModelError, Policy, System, checked, simplest, word
from sim.paths._streams import Streams
from sim.policies import Bound, NotCompiled


def bind(system: System, policies: Sequence[Policy] | None = None) -> list[Bound]:
    """Each policy, by default the system's own, in the simplest form of the system, checked."""
    system = simplest(system)
    systems = [system] if policies is None else [system.replace(policy=each) for each in policies]
    if not systems:
        raise ModelError("should hold at least one policy", "policies")
    for each in systems:
        each.check_runnable()
    return [Bound(each) for each in systems]


def choose_engine(engine: object, bounds: Sequence[Bound]) -> tuple[str, list[str]]:
    """The engine, and a warning for each rule that had to be left to SimPy."""
    engine = checked("engine", word(engine), Literal["auto", "simpy", "compiled"])
    if any(each.system.processes or (each.system.policy and not each.decision) for each in bounds):
        if engine == "compiled":
            problem = "a CustomPolicy or a process of your own runs on the SimPy engine alone"
            raise ModelError(problem, "engine")
        return "simpy", []
    if engine == "simpy":
        return "simpy", []
    if numba.config.DISABLE_JIT and engine == "auto":
        return "simpy", []
    faults = dict.fromkeys(filter(None, (_fault(each) for each in bounds if each.system.policy)))
    if faults and engine == "compiled":
        raise ModelError(next(iter(faults)), "engine")
    notes = [f"{fault}. It ran on the SimPy engine, which is far slower." for fault in faults]
    return "simpy" if faults else "compiled", notes


def _fault(bound: Bound) -> str | None:
    try:
        _ = bound.classic or bound.compiled
    except NotCompiled as reason:
        return f"The policy {bound.name} cannot be compiled, at {reason}"
    return None


def check_engine(engine: object, system: System, policies: Sequence[Policy]) -> str:
    """The engine on which ``policies`` would run in ``system``."""
    systems = [system.replace(policy=each) for each in policies] or [system.replace(policy=None)]
    return choose_engine(engine, [Bound(each) for each in systems])[0]


def compiled_engine(
    setup: Setup, streams: Streams, levels: Floats
) -> ClassicEngine | GeneralEngine:
    if setup.classic:
        return ClassicEngine(setup, streams, levels)
    if numba.config.DISABLE_JIT:
        raise ModelError("needs numba for this system: unset NUMBA_DISABLE_JIT", "engine")
    return GeneralEngine(setup, streams, levels)
