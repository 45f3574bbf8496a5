"""What each paper's module is handed: seeds, a simulation budget and a progress bar."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

import sim
from experiments._progress import progress_bar
from experiments.papers._tables import CONFIDENCE

Item = TypeVar("Item")

_QUICK_SHARE = 0.05


@dataclass
class Bench:
    """One paper's run. With ``quick`` a module should thin out whatever is slow."""

    paper: str
    root_seed: int = 0
    simulating: bool = True
    quick: bool = False
    workers: int | None = None
    progress: bool | None = False
    _drawn: int = 0

    def seed(self) -> int:
        """A fresh seed, the same whether the paper is run alone or among the others."""
        self._drawn += 1
        key = (zlib.crc32(self.paper.encode()), self._drawn)
        return int(np.random.SeedSequence(self.root_seed, spawn_key=key).generate_state(1)[0])

    def budget(self, demands: float) -> int:
        """The number of demands to simulate, where a full run would take ``demands``."""
        return round(demands * (_QUICK_SHARE if self.quick else 1))

    def simulate(
        self, system: sim.System, *, demands: float = 2e6, **options: Any
    ) -> sim.Result | None:
        """Simulate about ``demands`` demands, or give None when simulation is switched off."""
        if not self.simulating:
            return None
        # No control variates: the simulation is here as a witness independent of any formula.
        defaults: dict[str, Any] = {"precision": 1e-5, "variance_reduction": False}
        return sim.simulate(
            system,
            seed=self.seed(),
            confidence=CONFIDENCE,
            max_demands=self.budget(demands),
            workers=self.workers,
            progress=False,
            **(defaults | options),
        )

    def track(self, items: Iterable[Item], description: str) -> Iterator[Item]:
        steps = list(items)
        with progress_bar(f"{self.paper}: {description}", len(steps), self.progress) as advance:
            for step in steps:
                yield step
                advance()
