"""What a policy may read if it is to be priced, and how the chain's kernel reaches it."""

import ctypes
import inspect
import itertools
import pickle
from copy import deepcopy
from typing import Any, NoReturn

import cloudpickle
import numpy as np

from analytic._errors import refusal
from analytic.markov._model import Model, whole_periods
from sim.model import CustomPolicy, System
from sim.policies import Bound, NotCompiled, OwnRule, RuleState, names_read, state_of
from sim.policies.table import Table

_REMEMBERED = ("memory", "demanded", "sold")
_STOCK = frozenset(("on_hand", "backlog", "open_orders", "batches"))
_FOLDING_KINDS = ("dual_index",)  # they add up all that is due within the shortest lead time
_SEEN = ["start", "now", "net", "position", "regime", "down", "last_order", "last_batch"]
_RULE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


def _own_reads(system: System) -> frozenset[str] | None:
    """What the user's own code in the policy names, or None if there is no such code."""
    policy = system.policy
    if isinstance(policy, CustomPolicy):
        classes = (each for each in type(policy).__mro__ if each not in CustomPolicy.__mro__)
        members = (member for each in classes for member in vars(each).values())
        plain = (getattr(each, "fget", None) or inspect.unwrap(each) for each in members)
        functions = filter(inspect.isfunction, [*plain, *vars(policy).values()])
        return frozenset().union(*map(names_read, functions))
    if isinstance(policy, OwnRule):
        return Bound(system).reads
    inner = [_own_reads(system.replace(policy=each)) for each in getattr(policy, "policies", ())]
    own = [each for each in inner if each is not None]
    return frozenset().union(*own) if own else None


class MarkovPolicy:
    """A policy whose order depends on the state of a finite chain, and on nothing else."""

    def __init__(self, model: Model) -> None:
        self.model, self.bound = model, Bound(model.system)
        own, scale = _own_reads(model.system), self.bound.time_scale
        self.trusted, reads = own is None, own or frozenset()
        if self.bound.decision and (name := next(filter(reads.__contains__, _REMEMBERED), None)):
            self._refuse(f"reads state.{name}, so its order depends on more than the present state")
        if "batches" in reads and not model.life:
            self._refuse("reads state.batches, whose ages have no bound without a shelf_life")
        if "time" in reads and not (scale or model.horizon):
            self._refuse("reads state.time; give it the time_scale after which it repeats")
        self.reads = self.bound.reads if self.bound.decision else reads
        self.calendar = 1
        if scale and "time" in self.reads and not model.horizon:
            self.calendar = whole_periods(scale, model.period, "policy.time_scale")
        self.error: BaseException | None = None
        self.answers: dict[tuple[Any, ...], list[float]] = {}  # of a rule that is asked in Python

    def _refuse(self, problem: str) -> NoReturn:
        raise refusal(f"the policy {self.bound.name} {problem}")

    @property
    def lag(self) -> int:
        """The periods of the pipeline that can be folded into net stock without its noticing."""
        policy, model = self.bound.policy, self.model
        shortest = min(model.leads[: self.bound.suppliers_used]) if model.foldable else 0
        if isinstance(policy, Table):
            folded = ("time", "regime", "up_", "position", "due_", "net_stock_")
            numbered = (name for name in policy.columns if name.startswith(folded[4:]))
            lags = (int(name.rpartition("_")[2]) - name.startswith("due") for name in numbered)
            return min([shortest, *lags]) * all(name.startswith(folded) for name in policy.columns)
        if self.bound.name in _FOLDING_KINDS and self.trusted:
            return shortest
        return 0 if self.reads & _STOCK else shortest

    def attach(self, walks: Any, tables: dict[str, Any]) -> bool:
        """Point the frame at the rule. Returns whether that is machine code."""
        try:
            self._kept: Any = self.bound.compiled
            walks["rule"], walks["arguments"] = self._kept.rule, self._kept.arguments
            return True
        except NotCompiled:
            pass
        own = self._own = deepcopy(self.bound.policy)
        ask, seen = self.bound.asker(), walks[_SEEN]
        turns = itertools.cycle(range(1 if self.trusted else 2))  # a second asking is a test

        def answer(state: RuleState) -> list[float]:
            if isinstance(own, CustomPolicy):
                return self.bound.quantities(own.order(state), state)
            return ask(state)

        def call(address: int) -> int:
            try:  # many moves lead to the same review
                rows = tables["orders"].tobytes(), tables["batches"].tobytes()
                if (key := (next(turns), seen.item(), rows)) not in self.answers:
                    self.answers[key] = answer(state_of(walks[0]))
                tables["quantities"][:] = self.answers[key]
            except BaseException as error:  # Ctrl-C too must not be lost on the way through C
                self.error = error
                return 1
            return 0

        self._kept = _RULE(call)
        walks["rule"] = np.int64(ctypes.cast(self._kept, ctypes.c_void_p).value or 0)
        return False

    def fail(self, frame: Any) -> NoReturn:
        """Raise what the rule raised, with the state in which it did."""
        if self.error:
            raise self.error
        raise self.bound.compiled_failure(state_of(frame))

    def waver(self) -> NoReturn:
        self._refuse(
            "gave two answers in one state: it has memory, draws at random, or does not repeat "
            "after its time_scale"
        )

    def check_unchanged(self) -> None:
        """Refuse an object that has kept notes on itself."""
        if isinstance(policy := self.bound.policy, CustomPolicy):
            try:
                notes = [cloudpickle.dumps(vars(each)) for each in (self._own, deepcopy(policy))]
            except (pickle.PicklingError, TypeError):
                notes = [repr(vars(each)) for each in (self._own, policy)]
            if notes[0] != notes[1]:
                self._refuse("keeps notes on itself, so it has memory")
