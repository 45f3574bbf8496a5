"""Control variates for a network: those of each node's path, summed over nodes.

A sum of controls is a control. A run has replications enough to fit only a dozen, so like nodes
pool theirs, and in a large network so do all nodes whose demand has the same form.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from sim.model import Floats, Network
from sim.paths._controls import PER_SOURCE, control_order, fading_rate
from sim.paths._path import Path
from sim.paths._plan import Arrivals, Layer, Regimes
from sim.stats._network_scales import waits_above

_MOST_POOLS = 4  # of like nodes, past which nodes are pooled by the form of their demand


@dataclass(frozen=True, eq=False)
class Pools:
    """``fadings`` gives the rate at which each node's past demand stops mattering to its stock."""

    members: list[list[str]]
    plans: dict[str, Layer]
    fadings: dict[str, float]

    def sums(self, paths: dict[str, Path]) -> Floats:
        """The controls since the last call, pool after pool."""
        pooled = [sum(paths[name].controls() for name in names) for names in self.members]
        return np.concatenate([np.empty(0), *pooled])

    def order(self, measured: float) -> list[int]:
        """The controls that are safe at every node of their pool, each pool's best first."""
        ranked, first = list[tuple[int, int]](), 0
        for names in self.members:
            kinds = {(self.plans[name], self.fadings[name] > 0) for name in names}
            seen = measured * (len(names) if len(kinds) == 1 else 1)
            safe = [set(control_order(plan, seen, fading)) for plan, fading in kinds]
            slots = control_order(self.plans[names[0]], seen, self.fadings[names[0]])
            kept = (slot for slot in slots if all(slot in each for each in safe))
            ranked += ((rank, first + slot) for rank, slot in enumerate(kept))
            first += sum(_form(self.plans[names[0]])[1::2])
        return [slot for _, slot in sorted(ranked)]


def _form(plan: Layer) -> tuple[int, ...]:
    """For each source in turn, whether its gaps vary, and the number of its controls."""
    form: list[int] = []
    for source, _ in plan.walk():
        if isinstance(source, Arrivals):
            form += source.gaps.variance > 0, PER_SOURCE
        elif isinstance(source, Regimes):
            form += True, len(source.durations)
    return tuple(form)


def pool_controls(network: Network, plans: dict[str, Layer]) -> Pools:
    names = [name for name in sorted(plans) if _form(plans[name])]
    many = len({plans[name] for name in names}) > _MOST_POOLS
    pools: dict[Hashable, list[str]] = {}
    fadings, above = {}, waits_above(network)
    for name in names:
        pools.setdefault(_form(plans[name]) if many else plans[name], []).append(name)
        fadings[name] = fading_rate(network.systems[name], above[name] / 2)
    return Pools(list(pools.values()), plans, fadings)
