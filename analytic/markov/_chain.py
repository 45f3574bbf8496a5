"""The Markov chain of a system under its policy, with net stock cut to given limits."""

import math
from typing import Any, NamedTuple

import numpy as np

from analytic._errors import refusal
from analytic.markov import _chain_kernel as walker
from analytic.markov._chain_kernel import MOST_TICKS, STOCK, TICKS, Dynamics, Reached
from analytic.markov._closing import Closing
from analytic.markov._model import TooLarge, Unstable, Whole
from analytic.markov._occupancy import Matrix, matrix_of
from analytic.markov._policy import MarkovPolicy
from analytic.markov._progress import Progress
from sim.model import Floats
from sim.native import BATCH, ORDER, grid_of

_MOVES_A_STATE = 16  # the limit on moves, as a multiple of that on states: memory is then even
_MOST_MOVES = 2**31 - 2**26  # they are numbered in 32 bits
_MOST_PYTHON_MOVES = 3_000_000  # at a few microseconds each
_MOST_ANSWERS = 200_000  # of a rule in Python, at some 100 microseconds each
_MOVES_A_CALL = 200_000  # after which Ctrl-C is noticed
_FORECAST_AT = 100_000  # states found, from which the final count is foreseen
_FORECAST_MARGIN = 100  # times the limit: the forecast overcounts where orders are correlated
_MOST_SUMS = 10_000  # of a pipeline, that the forecast can tell apart
_LATER_CYCLES = 1009  # a prime, so that no other calendar is likely to come round with it


class Chain(NamedTuple):
    keys: Whole
    totals: Floats
    moves: Matrix
    highest: int  # the most net stock that was cut, in ticks


def _dynamics(policy: MarkovPolicy, closing: Closing) -> Dynamics:
    model, environment = policy.model, closing.environment
    leads = [lead - closing.lag for lead in model.leads[: policy.bound.suppliers_used]]
    places = [(i, age) for age in range(max(leads), 0, -1) for i, n in enumerate(leads) if age <= n]
    slot = {place: number for number, place in enumerate(places)}
    sources = model.system.sources
    prices = np.full((len(sources), 1 + max(len(s.discounts) for s in sources), 2), math.inf)
    for tiers, source in zip(prices, sources, strict=True):
        tiers[: 1 + len(source.discounts)] = [(0.0, source.unit_cost), *source.discounts]
    conditions = np.zeros(len(environment), walker.CONDITIONS)
    for name in walker.CONDITIONS.names or ():
        conditions[name] = getattr(environment, name)
    terms = [
        (slot.get((i, 1), -1), s.minimum or 0.0, s.multiple or 0.0, s.largest_order, 0.0)
        for i, s in enumerate(sources)
    ]
    return Dynamics(
        conditions,
        environment.moves.indptr.astype(np.int64),
        environment.moves.indices.astype(np.int64),
        environment.moves.data,
        environment.masses,
        environment.at_least,
        closing.failures(),
        np.array([(i, age, slot.get((i, age + 1), -1)) for i, age in places], walker.SLOT),
        np.array(terms, walker.TERMS),
        prices,
    )


def _longer(array: Any, length: int) -> Any:
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def _with_room(found: Reached, count: int, moves: int, more: int) -> Reached:
    if count + more >= len(found.keys):
        size = max(count * 2, count + 2 * more + 1024)
        found = found._replace(
            keys=_longer(found.keys, size),
            totals=_longer(found.totals, size),
            starts=_longer(found.starts, size + 1),
            buckets=np.full(1 << math.ceil(math.log2(1.5 * size)), -1, np.int32),
        )
        walker.rehash(found.keys, found.buckets, count)
    if moves + more > len(found.targets):
        size = max(moves * 2, moves + 2 * more + 16384)
        found = found._replace(
            targets=_longer(found.targets, size), chances=_longer(found.chances, size)
        )
    return found


class Explorer:
    """Builds the chain anew for each pair of limits."""

    def __init__(self, policy: MarkovPolicy, closing: Closing, max_states: int) -> None:
        model, bound = policy.model, policy.bound
        self.policy, self.dynamics, self.max_states = policy, _dynamics(policy, closing), max_states
        self.moves = 0  # of all its chains
        self.per_unit = TICKS / model.step
        if abs(self.per_unit - round(self.per_unit)) < 1e-12 * self.per_unit:
            self.per_unit = float(round(self.per_unit))  # so that 3 tenths come out as 0.3
        self.start = round(bound.initial_stock * self.per_unit)
        if abs(self.start) > MOST_TICKS:
            raise refusal("the initial stock dwarfs the demand")
        ages, suppliers = max(model.life, 1), len(model.leads)
        self._tables = {
            "quantities": np.zeros(suppliers),
            "orders": np.zeros(len(self.dynamics.slots) + 1, ORDER),
            "batches": np.zeros(ages, BATCH),
        }
        cycle = 0 if model.horizon else closing.environment.cycle
        grid = grid_of(model.period, 1e-6 * model.period)
        settings = {
            **{name: table.ctypes.data for name, table in self._tables.items()},
            **{f"time_{name}": value for name, value in grid._asdict().items()},
            **dict.fromkeys(("demanded", "sold"), math.nan),
            "suppliers": suppliers,
            "ages": ages,
            "expires": model.life > 0,
            "lifo": model.lifo,
            "lost": model.lost,
            "lag": closing.lag,
            "horizon": model.horizon or 0,
            "asks": 1 if policy.trusted else 2,
            "shift": _LATER_CYCLES * cycle * model.period,
            "period": model.period,
            "per_unit": self.per_unit,
            "reorder_point": bound.reorder_point or 0.0,
        }
        self.walks = np.zeros(1, walker.WALK)
        for name, value in settings.items():
            self.walks[name] = value
        self.compiled = policy.attach(self.walks, self._tables)

    def chain(self, floor: int, ceiling: int, progress: Progress) -> Chain:
        dynamics, walk = self.dynamics, self.walks[0]
        walk["floor"], walk["ceiling"], walk["found"] = floor, ceiling, 1
        walk["done"] = walk["highest"] = 0
        most = dynamics.masses.shape[1] * int(np.diff(dynamics.starts).max())
        keys = np.zeros((1, STOCK + walk["ages"] + len(dynamics.slots)), np.int64)
        keys[0, walker.CODE], keys[0, STOCK] = walk["lag"], self.start
        totals = np.zeros((1, walker.PLACED + walker.PER_SUPPLIER * walk["suppliers"]))
        none = np.zeros(1, np.int32)
        found, moves = Reached(keys, totals, none, none, none, np.zeros(1)), 0
        budget = _MOVES_A_CALL if self.compiled else _MOVES_A_CALL // 20
        foreseen = len(dynamics.conditions) > 1  # calendars and outages tie orders to one another
        while walk["done"] < walk["found"]:
            found = _with_room(found, int(walk["found"]), moves, most)
            walker.explore(self.walks, dynamics, found, most, budget)
            self._check(int(walk["found"]), moves := int(found.starts[walk["done"]]))
            if not foreseen and (foreseen := walk["found"] > _FORECAST_AT):
                self._foresee(found.keys[1 : walk["found"], STOCK + walk["ages"] :], moves)
            progress.show(f"Pricing the policy: {walk['found']:,} states")
        self.policy.check_unchanged()
        self.moves += moves
        count = int(walk["found"])
        matrix = matrix_of(found.starts[: count + 1], found.targets[:moves], found.chances[:moves])
        return Chain(found.keys[:count], found.totals[:count], matrix, int(walk["highest"]))

    def _foresee(self, pipelines: Whole, moves: int) -> None:
        """Refuse early if the order sizes seen so far make far too many pipelines."""
        if not (unit := int(np.gcd.reduce(pipelines, axis=None))):
            return
        if (most := int(pipelines.sum(axis=1).max()) // unit) > _MOST_SUMS:
            return
        suppliers, counts = self.dynamics.slots["supplier"], np.ones(1)  # by their sums
        for supplier in np.unique(suppliers):
            sizes = np.bincount(pipelines[:, suppliers == supplier].ravel() // unit) > 0
            for _ in range(np.count_nonzero(suppliers == supplier)):
                counts = np.minimum(np.convolve(counts, sizes)[: most + 1], 1e100)
        if counts.sum() > _FORECAST_MARGIN * self.max_states:
            raise TooLarge.after(
                self.moves + moves,
                f"the Markov chain of {self.policy.bound.name} would have some {counts.sum():.0e} "
                f"states, and the limit is {self.max_states:,}",
            )

    def _check(self, states: int, moves: int) -> None:
        status, name = self.walks[0]["status"], self.policy.bound.name
        if status == walker.RULE_FAILED:
            self.policy.fail(self.walks[0])
        if status == walker.RULE_WAVERED:
            self.policy.waver()
        if status == walker.OVERFLOWED:
            problem = f"the orders of {name} grow without end, or dwarf the demand"
            raise Unstable.after(self.moves + moves, problem)
        most = min(_MOVES_A_STATE * self.max_states, _MOST_MOVES)
        if states > self.max_states or moves > most:
            raise TooLarge.after(
                self.moves + moves,
                f"the Markov chain of {name} has passed the limit of {self.max_states:,} states or "
                f"{most:,} moves, with {states:,} and {moves:,} found so far. Order whole units, "
                "or raise max_states in analytic.evaluate",
            )
        if not self.compiled and (
            moves > _MOST_PYTHON_MOVES or len(self.policy.answers) > _MOST_ANSWERS
        ):
            raise TooLarge.after(
                self.moves + moves,
                f"the Markov chain of {name} has over {states:,} states, too many to "
                "ask it in Python. Write it as a function under @sim.policy that numba can compile",
            )
