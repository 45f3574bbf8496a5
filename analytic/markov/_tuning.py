"""The best parameters of a policy, with each candidate priced from its Markov chain.

No theorem makes these costs unimodal, so a descent is not enough. The search is best first on the
lattice of the parameters: it prices all neighbours of the few best points, diagonal ones included,
until those points stay the same. It does so in long strides first, and last in single steps.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from analytic._errors import free_shortage, free_stock, free_waste, refusal
from analytic._results import Evaluation, Optimum
from analytic.markov._model import Model, TooLarge, Unstable, model_of, never_ordering
from analytic.markov._price import priced
from analytic.markov._problem import least_price, order_terms
from analytic.markov._progress import Progress
from sim.model import ModelError, Over, System, common_step, free_parameters, objective_metric
from sim.policies import OwnRule, Parameter, parameters, starting_policy, with_parameters

_Point = tuple[int, ...]  # in steps

_MOST_STATES = 1_000_000  # of one candidate's chain
_MOST_STATES_AT_START = 50_000  # of the given policy's, which may be a placeholder far from home
_MOST_MOVES = 1e8  # of all chains together: about a minute
_SETUP_MOVES = 10_000  # what a chain of any size costs besides
_FIRST_STRIDE = 0.25  # of a parameter's size
_REAL_STEPS = 100  # at least so many steps make up the size of a parameter that is on no lattice
_FULL_NEIGHBOURHOOD = 3  # parameters: with more, at most two move at a time
_LEADERS = 3  # for each parameter: the best points whose neighbours are all priced
_DIGITS = 10  # of a cost: candidates that agree so far are tied, and the smallest wins


class _Score(NamedTuple):
    shortfall: float  # of the service levels
    loss: float


class _Axis(NamedTuple):
    step: float
    low: float
    high: float

    def value(self, place: int) -> float:
        return min(max(float(f"{place * self.step:.14g}"), self.low), self.high)

    def place(self, value: float) -> int:
        """The nearest inside the range. An end that is off the lattice has the place beyond it."""
        if value >= self.high:
            return math.ceil(self.high / self.step - 1e-9)
        if value <= self.low:
            return math.floor(self.low / self.step + 1e-9)
        return round(value / self.step)


def _axis(parameter: Parameter, typical: float) -> _Axis:
    _, step, low, high = parameter
    size = min(abs(typical) or 1.0, high - low)
    return _Axis(step or 10.0 ** math.floor(math.log10(size / _REAL_STEPS)), low, high)


def _round_below(number: float) -> int:
    """The largest of 1, 2, 5, 10, 20, ... that is at most this: round orders make small chains."""
    power = 10 ** math.floor(math.log10(max(number, 1)))
    return int(max(each * power for each in (1, 2, 5) if each == 1 or each * power <= number))


def _directions(count: int) -> Iterator[_Point]:
    for moving in range(1, count + 1 if count <= _FULL_NEIGHBOURHOOD else 3):
        for axes in itertools.combinations(range(count), moving):
            for signs in itertools.product((-1, 1), repeat=moving):
                move = dict(zip(axes, signs, strict=True))
                yield tuple(move.get(axis, 0) for axis in range(count))
    if count > _FULL_NEIGHBOURHOOD:
        yield from ((sign,) * count for sign in (-1, 1))


class _Search:
    def __init__(
        self, model: Model, axes: dict[str, _Axis], targets: Mapping[str, float], shown: Progress
    ) -> None:
        self.model, self.axes, self.targets, self.shown = model, axes, targets, shown
        self.objective, self.directions = objective_metric(model.system), [*_directions(len(axes))]
        self.scores: dict[_Point, _Score] = {}
        self.figures: dict[_Point, Evaluation] = {}
        self.refused: dict[_Point, Exception] = {}
        self.moves = 0

    def point(self, values: Iterable[float]) -> _Point:
        return tuple(axis.place(v) for axis, v in zip(self.axes.values(), values, strict=True))

    def system(self, point: _Point) -> System:
        values = {n: axis.value(p) for (n, axis), p in zip(self.axes.items(), point, strict=True)}
        assert self.model.system.policy
        return self.model.system.replace(policy=with_parameters(self.model.system.policy, values))

    def visit(self, point: _Point, max_states: int = _MOST_STATES) -> None:
        if point in self.scores or point in self.refused:
            return
        try:
            figures, moves = priced(replace(self.model, system=self.system(point)), max_states)
        except (ModelError, Unstable, TooLarge) as error:
            self.refused[point] = error.with_traceback(None)  # which would keep its chain alive
            moves = 0 if isinstance(error, ModelError) else error.moves
        else:
            gaps = (share - figures.get(name, 0.0) for name, share in self.targets.items())
            loss = figures[self.objective] * (-1 if self.objective == "profit" else 1)
            score = sum(max(round(gap, 12), 0.0) for gap in gaps), loss
            self.scores[point] = _Score(*(float(f"{each:.{_DIGITS}g}") for each in score))
            self.figures[point] = figures
        self.moves += moves + _SETUP_MOVES
        self.shown.show(f"Tuning the policy: {len(self.scores):,} candidates priced")
        self.check_work(self.moves)

    def check_work(self, moves: float) -> None:
        if moves > _MOST_MOVES:
            raise refusal(
                f"tuning {', '.join(self.axes)} would take Markov chains of over "
                f"{_MOST_MOVES:,.0f} moves in all; let fewer move with over="
            )

    def leaders(self, count: int) -> list[_Point]:
        """The best points that differ, and the cheaper ones that come nearest to the targets.

        A tie goes to the smaller parameters, which also leads off a plateau such as an idle cap.
        """
        distinct: dict[_Score, _Point] = {}
        for point in sorted(self.scores, key=lambda p: (self.scores[p], sum(map(abs, p)), p)):
            distinct.setdefault(self.scores[point], point)
        ranked = list(distinct)
        cheaper = [score for score in ranked if score.loss < ranked[0].loss]
        return [distinct[score] for score in ranked[:count] + cheaper[:count]]

    def neighbours(self, point: _Point, strides: Iterable[int]) -> Iterator[_Point]:
        ways = [*zip(point, strides, self.axes.values(), strict=True)]
        for signs in self.directions:
            moved = zip(signs, ways, strict=True)
            yield self.point((place + s * stride) * axis.step for s, (place, stride, axis) in moved)

    def settle(self, strides: list[int], count: int) -> None:
        done: set[_Point] = set()
        while (point := next((p for p in self.leaders(count) if p not in done), None)) is not None:
            done.add(point)
            for neighbour in self.neighbours(point, strides):
                self.visit(neighbour)

    def run(self, usual: _Point, others: list[_Point]) -> _Point:
        self.visit(usual)
        self.check_work(self.moves * len(self.directions) * 5)  # no search takes fewer
        for point in others:
            self.visit(point, _MOST_STATES_AT_START)
            if point != usual and isinstance(self.refused.get(point), TooLarge):
                del self.refused[point]
        if isinstance(error := self.refused.get(usual), TooLarge):
            raise error
        for factor in (1, 2, 4, 8):  # an unstable start has stable points somewhere around it
            if not self.scores:
                for point in self.neighbours(usual, [factor * abs(p) // 4 + 1 for p in usual]):
                    self.visit(point)
        if not self.scores:
            raise self.refused[usual]
        strides = [_round_below(_FIRST_STRIDE * abs(place)) for place in usual]
        while max(strides) > 1:
            self.settle(strides, 1)
            strides = [_round_below(stride / 2) for stride in strides]
        lumpy = 1 + bool(self.targets)  # along the edge of a target, cost is a sawtooth
        self.settle(strides, _LEADERS * min(len(usual), _FULL_NEIGHBOURHOOD) * lumpy)
        best = self.leaders(1)[0]
        for point in self.neighbours(best, strides):
            if isinstance(error := self.refused.get(point), TooLarge):
                raise error
        return best


def _check_costs(system: System, free: Mapping[str, Parameter], targeted: bool) -> None:
    costs, price = system.costs, least_price(system)
    if objective_metric(system) == "on_hand":
        if not targeted:
            raise ModelError("are missing; give them, or a service target", "costs")
        return
    if any(each.high == math.inf for each in free.values()):
        life = system.shelf_life or 0.0
        wasted = costs.holding * life + price + costs.waste - costs.salvage
        if life and wasted < 0 and not all(source.capacity for source in system.sources):
            raise free_waste()
        if not (costs.holding or (life and wasted)):
            raise free_stock()
    lost = system.shortage == "lost"
    matters = costs.shortage + (costs.price if lost else costs.backorder)
    if not (matters or targeted) and any(each.low == -math.inf for each in free.values()):
        raise free_shortage("costs.shortage" if lost else "costs.backorder")


def _known(model: Model) -> dict[str, Parameter]:
    """The parameters. A supplier's terms can put the position between two steps of demand."""
    system = model.system
    assert system.policy
    known = parameters(system.policy, system)
    terms = (size for source in system.sources for size in order_terms(source))
    if isinstance(system.policy, OwnRule) or not (step := common_step([model.step, *terms])):
        return known
    return {n: p._replace(step=step) if p.step == model.step else p for n, p in known.items()}


def optimize(given: System, targets: Mapping[str, float], over: Over | None) -> Optimum:
    """The optimum of a system that makes a Markov chain."""
    system = given if given.policy else given.replace(policy=starting_policy("min_max", given))
    assert system.policy
    known = _known(model_of(system))
    if not known:
        raise refusal("the policy has no parameters to move; analytic.solve finds the best of all")
    free = free_parameters(over, known)
    if given.policy is None and (held := known.keys() - free.keys()):
        raise ModelError(f"is missing, so there is no {held.pop()} to keep", "policy")
    _check_costs(system, free, bool(targets))
    if pinned := {name: each.low for name, each in free.items() if each.low == each.high}:
        system = system.replace(policy=with_parameters(system.policy, pinned))
        free = {name: each for name, each in free.items() if name not in pinned}
    usual = dict(free)
    with suppress(ModelError):
        usual |= parameters(starting_policy(type(system.policy), system), system)  # type: ignore[arg-type]
    axes = {name: _axis(each, usual[name].value) for name, each in free.items()}
    with Progress(None) as shown:
        search = _Search(model_of(system), axes, targets, shown)
        best = search.point(usual[name].value for name in axes)
        others = [search.point(each.value for each in free.values())]
        others += [search.point([0.0] * len(axes))] * (system.shortage == "lost")  # no stock
        if axes:
            best = search.run(best, others)
        else:
            search.visit(best)
    if best in search.refused:
        raise search.refused[best]
    _check_outcome(search, best, over)
    system = search.system(best)
    grids = "".join(f", {n} in steps of {a.step:g}" for n, a in axes.items() if not free[n].step)
    note = (
        f"The best of {len(search.scores):,} candidates, each priced exactly{grids}. They include "
        "all neighbours of the best few; a better policy far from these is not ruled out."
    )
    return Optimum(system.policy, search.figures[best], system, (note,))


def _check_outcome(search: _Search, best: _Point, over: Over | None) -> None:
    system, figures, targets = search.model.system, search.figures[best], search.targets
    if search.scores[best].shortfall:
        name = max(targets, key=lambda name: targets[name] - figures.get(name, 0.0))
        most = f"the most found is {figures.get(name, 0.0):.6g}"
        if over is None:
            raise ModelError(f"no policy of this kind reaches {targets[name]:g}; {most}", name)
        raise ModelError(f"leaves no policy that meets {name} = {targets[name]:g}; {most}", "over")
    costs = system.costs
    if system.shortage != "lost" and not (costs.backorder or targets or over):
        spared = (costs.shortage + least_price(system)) * system.demand.mean_rate
        if figures["cost"] >= spared * (1 - 1e-6):
            raise never_ordering()
