"""What a search aims at, and each candidate's score by that aim."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from experiments._metrics import loss_sign
from experiments._variants import Model, objective, sites
from sim.model import SERVICE_LEVELS, Floats, ModelError, Network, System, service_targets, within
from sim.runs import Sample

Target = float | Mapping[str, float] | None

SURE = 2.0  # standard errors within which two figures are not told apart
_SURE_CONFIDENCE = 0.954  # the same, as a two-sided interval
_ROUNDING = 1e-9  # a target that is met but for this is met
_LEAST_STAKE = 0.1  # of the cost: what is left of it without purchases counts as at least this
_FAINTEST = 1e-4  # of the shortage that a target allows: any less counts as this much


class Score(NamedTuple):
    """A candidate on one path. A loss is a cost, or minus a profit.

    Service levels are in log-odds, in which they are nearly linear in stock levels. Each array
    holds their surplus over the targets: as measured, and at the ends of its interval.
    """

    loss: float
    errors: Floats  # of the loss, by replication
    stake: float  # the loss of which the precision is a share
    surplus: Floats
    least: Floats
    most: Floats
    unseen: float = 0.0  # what shortages or waste that the run seldom met could add to the loss
    trusted: bool = True

    @property
    def rank(self) -> tuple[float, float]:
        """Those that surely meet the targets come first, and then the least loss."""
        return float(np.maximum(-self.least, 0.0).sum()), self.loss

    @property
    def feasible(self) -> bool:
        return bool(np.all(self.least >= 0))

    @property
    def possible(self) -> bool:
        return bool(np.all(self.most >= 0))

    def noise(self, other: "Score") -> float:
        """The least difference in loss between the two that is not put down to chance."""
        return SURE * float(np.linalg.norm(self.errors - other.errors))


@dataclass(frozen=True)
class Goal:
    """``targets`` is by metric, so in a network it has one for each node with customers."""

    objective: str
    targets: dict[str, float]
    precision: float
    confidence: float

    def stake(self, means: Mapping[str, float]) -> float:
        if self.objective == "on_hand":
            return means["on_hand"]
        # Purchases are nearly the same under every policy, and would hide what differs.
        stake = max(means["cost"] - means["purchase_cost"], _LEAST_STAKE * means["cost"])
        if self.objective == "profit":
            stake = min(stake, max(abs(means["profit"]), _LEAST_STAKE * stake))
        return stake

    def scores(self, sample: Sample, *, checked: bool) -> list[Score | None]:
        """Each variant's score, or None for an unstable one. An unchecked run gives rough ones."""
        names = dict.fromkeys((self.objective, "cost", "purchase_cost", *self.targets))
        figures = {name: sample.linearised(name) for name in names}
        means, errors, _ = figures[self.objective]
        sign, found = loss_sign(self.objective), list[Score | None]()
        for place, mean in enumerate(means.tolist()):
            if not np.isfinite(mean) or (checked and sample.unstable(place)):
                found.append(None)
                continue
            own = {name: float(each[0][place]) for name, each in figures.items()}
            ends, unseen = [[own[name]] * 3 for name in self.targets], 0.0
            if checked:
                seen = sample.estimates(_SURE_CONFIDENCE, place)
                ends = [[seen[name].mean, seen[name].low, seen[name].high] for name in self.targets]
                unseen = SURE * (seen[self.objective].stderr - np.linalg.norm(errors[:, place]))
            surplus, least, most = self._surplus(np.reshape(ends, (-1, 3)).T)
            loss = sign * mean, sign * errors[:, place], self.stake(own)
            trusted = not checked or sample.trusted_for(place)
            found.append(Score(*loss, surplus, least, most, max(float(unseen), 0.0), trusted))
        return found

    def service(self, score: Score) -> dict[str, float]:
        """The service levels behind a score's surpluses."""
        shares = expit(score.surplus + logit(list(self.targets.values())))
        return dict(zip(self.targets, shares.tolist(), strict=True))

    def _surplus(self, service: Floats) -> Floats:
        targets = np.array(list(self.targets.values()))
        inside = np.clip(service + _ROUNDING, _FAINTEST * targets, 1 - _FAINTEST * (1 - targets))
        return np.asarray(logit(inside) - logit(targets))


def checked_targets(model: Model, **given: Target) -> dict[str, float]:
    """Service targets by metric. One that was given by node is named ``node.metric``."""
    targets: dict[str, float] = {}
    for metric, shares in given.items():
        if not (isinstance(model, Network) and isinstance(shares, Mapping)):
            targets |= service_targets(**{metric: shares})
            continue
        if not shares:
            raise ModelError("is empty; give a share, or one for some of the nodes", metric)
        for pattern, share in shares.items():
            with within(metric):
                names = [n for n in model.matching(str(pattern)) if model.nodes[n].demand]
                if not names:
                    raise ModelError("has no customers of its own to serve", str(pattern))
                for each in service_targets(**{str(pattern): share}).values():
                    targets |= {f"{name}.{metric}": each for name in names}
    return targets


def make_goal(
    model: Model, targets: dict[str, float], precision: float = 0.002, confidence: float = 0.95
) -> Goal:
    if isinstance(model, Network):
        by_node = {}
        for name, node in model.nodes.items():
            for metric in SERVICE_LEVELS if node.demand is not None else ():
                if share := targets.get(f"{name}.{metric}", targets.get(metric)):
                    # A node's plain fill rate counts the orders of the nodes below it too.
                    mixed = metric == "fill_rate" and model.below[name]
                    by_node[f"{name}.customer_fill_rate" if mixed else f"{name}.{metric}"] = share
        targets = by_node
    return Goal(objective(model), targets, precision, confidence)


def check_bounded(model: Model, *, targeted: bool, finite: bool, whole: bool = True) -> None:
    """Refuse costs under which no policy is best, and name the one that is missing.

    Unless the ``whole`` policy moves, an order cost may be all that holding is traded against.
    """
    systems = list(sites(model).values())
    place = "" if isinstance(model, System) else "nodes.*."
    free = objective(model) == "on_hand"
    if not (free or any(_stock_costs(system, finite) for system in systems)):
        if any(system.shelf_life and system.costs.salvage for system in systems):
            problem = "repays all that an unsold unit costs, so more stock is never worse"
            raise ModelError(f"{problem}: no optimum", "costs.salvage")
        raise ModelError(
            "is zero, so more stock is never worse: no optimum", f"{place}costs.holding"
        )
    ordering = not whole and any(system.costs.order or system.suppliers for system in systems)
    if not (targeted or ordering or any(map(_shortage_costs, systems))):
        lost = all(system.shortage == "lost" for system in systems)
        raise ModelError(
            "is zero, so less stock is never worse: no optimum; give it, or a service target",
            place + ("costs.shortage" if lost else "costs.backorder"),
        )


def _stock_costs(system: System, finite: bool) -> bool:
    """Whether a unit that is never sold costs more than it earns."""
    costs = system.costs
    unit = costs.unit + min(source.price(np.inf) for source in system.sources)
    if system.shelf_life:
        return costs.holding * system.shelf_life + costs.waste + unit > costs.salvage
    return bool(costs.holding or (finite and unit))


def _shortage_costs(system: System) -> bool:
    costs = system.costs
    return bool(costs.shortage or (costs.price if system.shortage == "lost" else costs.backorder))
