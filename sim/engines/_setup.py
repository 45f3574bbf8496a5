"""One system with one policy, in the form in which every engine takes it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sim.engines._rules import COLUMNS, LATER, PER_SUPPLIER, Rules
from sim.model import Distribution, System, beyond_classic, common_step
from sim.paths._clock import Clock
from sim.paths._plan import Arrivals, Layer, Periods, Replay
from sim.paths._streams import LEAD_TIMES, YIELDS, Draws, Streams
from sim.policies import Bound
from sim.policies._frame import Grid, grid_of


def size_steps(plan: Layer) -> list[float] | None:
    """Sizes of which all others are multiples, or None if some are continuous."""
    steps: list[float] = []
    for source, _ in plan.walk():
        if isinstance(source, Replay):
            steps += np.unique(source.sizes).tolist()
        elif isinstance(source, Arrivals):
            for law in source.laws if isinstance(source, Periods) else (source.sizes,):
                if not isinstance(law, Distribution):
                    return None
                if law.step:
                    steps.append(law.step)
                elif law.atoms is not None:
                    steps += law.atoms[0].tolist()
                else:
                    return None
    return [step for step in steps if step]


@dataclass(frozen=True, eq=False)
class Setup:
    """``sizes`` are the ``size_steps`` of the plan, and ``size_step`` their common step."""

    bound: Bound
    plan: Layer
    clock: Clock
    sizes: list[float] | None
    size_step: float | None

    @property
    def system(self) -> System:
        return self.bound.system

    @cached_property
    def classic(self) -> bool:
        """Whether the classic kernels may run it. Salvage is counted above the engines."""
        return beyond_classic(self.system, ["costs.salvage"]) is None

    @property
    def columns(self) -> int:
        """Of the totals, before those of any levels."""
        return COLUMNS + PER_SUPPLIER * len(self.system.suppliers)

    @property
    def uneventful(self) -> bool:
        """Whether nothing but the drift and deliveries can happen."""
        return not (self.plan.sources or self.system.processes or self.system.shelf_life)

    @cached_property
    def rules(self) -> Rules:
        system, bound, sizes = self.system, self.bound, self.sizes
        followed = bound.classic
        top, span = (followed.top, followed.span) if followed else (bound.reorder_point or 0.0, 0.0)
        initial, lead = bound.initial_stock, system.sources[0].lead_time
        exposure = max(each.lead_time.mean for each in system.sources) + (bound.review_period or 0)
        largest = max(abs(top), abs(top - span), abs(initial), system.demand.mean_rate * exposure)
        largest = largest or max(sizes or [0.0])
        if not (largest or followed) and self.plan.jump_rate:
            largest = system.demand.mean_rate / self.plan.jump_rate
        smallest = min([span or math.inf, *(sizes or [])])
        tolerance = max(min(1e-10 * largest, 1e-3 * smallest), 1e-15 * largest)
        tolerance = min(tolerance, 0.1 * span or math.inf)
        # A continuous size or a slow drain may be far below the tolerance, and still counts.
        least = 0.0 if sizes is None else tolerance
        if drift := self.plan.peak_drift:
            if not followed:  # whose levels are unknown
                tolerance = max(tolerance, self.clock.tolerance * drift)
            least = max(min(least, 1e-3 * drift * exposure), LATER * self.clock.tolerance * drift)
        if system.suppliers:  # whose minimum would make a whole order of a rounding error
            least = max(least, tolerance)
        step = self.size_step and common_step([self.size_step, span, top - initial])
        return Rules(
            top=float(top),
            span=span,
            trigger=span - tolerance if span else max(least, 1e-300),
            batched=bool(followed and followed._batched),
            period=float(bound.review_period or math.inf),
            lost=system.shortage == "lost",
            lead_time=-1.0 if lead.variance else lead.mean,
            overtaking=system.overtaking and bool(lead.variance),
            shelf_life=system.shelf_life or math.inf,
            initial=float(initial),
            tolerance=tolerance,
            step=step or 0.0,
        )

    @cached_property
    def level_grid(self) -> Grid:
        """Whole units and their halves add up exactly, and need none."""
        exact = (1024.0 * (self.size_step or 0.0)).is_integer() and not self.plan.peak_drift
        return Grid() if exact else grid_of(self.size_step, self.rules.tolerance)

    @cached_property
    def time_step(self) -> float | None:
        """The step of all recurring times and of all delays that lie on a lattice."""
        leads = [each.lead_time.step or 0.0 for each in self.system.sources]
        return common_step([self.clock.tick, self.system.shelf_life or 0.0, *leads])

    def time_grid(self, instant: float) -> Grid:
        return grid_of(self.time_step or self.clock.tick, LATER * instant)

    def supply_draws(self, streams: Streams) -> list[tuple[Draws | None, Draws | None]]:
        """Each supplier's lead times and yields, where they vary."""

        def draws(law: Distribution, *key: int) -> Draws | None:
            return Draws(law, streams.child(*key)) if law.variance else None

        return [
            (
                draws(each.lead_time, LEAD_TIMES, *([index] if index else [])),
                draws(each.delivered, YIELDS, index),
            )
            for index, each in enumerate(self.system.sources)
        ]


def make_setups(bounds: list[Bound], plan: Layer, clock: Clock) -> list[Setup]:
    sizes = size_steps(plan)
    step = common_step(sizes or [])
    return [Setup(bound, plan, clock, sizes, step) for bound in bounds]
