"""How long each stage of a run is.

A pilot sizes the run, and is thrown away unless its replications are long enough. The main stage
starts with enough replications for a steady variance, and adds more until it is precise. A longer
run gets longer replications, with a warm-up that grows with them, so that any trace of the start
shrinks faster than the interval does. Lengths depend on the seed and on expected counts of events,
never on the clock or workers.
"""

import math
from dataclasses import dataclass, replace

from sim.stats._scales import Scales

_FEWEST = 64  # replications of a main stage
_COSTLY = 1e6  # events in the shortest replication, past which half as many are run
_WORTH_A_REPLICATION = 8_000  # events, below which much of the time goes on setting it up
_LONGEST_QUEUE = 2e7  # open orders, at 16 bytes each


@dataclass(frozen=True)
class Stage:
    """Replications that each warm up, wait about ``jitter`` more, and measure ``horizon``.

    Each measures up to ``blur`` more or less. One length for all could be a whole number of
    cycles, and then give all the same count of orders, as if nothing were left to chance.
    """

    number: int
    replications: int
    warmup: float
    jitter: float
    horizon: float
    trusted: bool = True
    trimmed: bool = False
    exact: bool = False  # nothing is left to chance, so one replication is the whole answer
    blur: float = 0.0

    @property
    def length(self) -> float:
        return self.warmup + self.jitter + self.horizon


@dataclass(frozen=True)
class Schedule:
    """What the user fixed, what the system needs, and what a run's events cost."""

    scales: Scales
    horizon: float | None
    replications: int | None
    warmup: float | None
    work_rate: float
    least_work: float  # charged for a replication, however short
    repeat: float = 0.0  # a deterministic system's exact period

    def work(self, stage: Stage) -> float:
        return stage.replications * max(self.work_rate * stage.length, self.least_work)

    @property
    def _fewest(self) -> int:
        shortest = self.horizon or self.scales.horizon
        fewest = _FEWEST // 2 if shortest * self.work_rate > _COSTLY else _FEWEST
        return max(fewest, min(int(16 * self.scales.rare / shortest), 20_000))

    def _stage(self, number: int, replications: int, horizon: float) -> Stage:
        if self.horizon is None and self.repeat:
            horizon = math.ceil(horizon / self.repeat) * self.repeat
        warmup = max(self.scales.settle, horizon / 50) if self.warmup is None else self.warmup
        exact = self.warmup is not None and self.horizon is not None
        jitter = 0.0 if exact else max(self.scales.jitter, horizon / 100)
        blur = 0.0 if self.horizon or self.repeat else min(jitter / 2, horizon / 20)
        return Stage(number, replications, warmup, jitter, horizon, blur=blur)

    def opening(self, budget: float) -> tuple[Stage, bool]:
        """The first stage, and whether it is a pilot."""
        horizon = self.horizon or self.scales.horizon
        main = self._stage(0, self.replications or self._fewest, horizon)
        pilot = self._stage(0, self._fewest * 3 // 4, horizon)
        fixed = self.horizon and self.replications
        if fixed or self.work(pilot) + self.work(main) > budget or self._overflows(main):
            if not fixed and self.work(main) < budget:
                main = self._sized(0, main.replications * horizon * budget / self.work(main))
            return self.within(main, budget), False
        return pilot, True

    def _sized(self, number: int, measured: float) -> Stage:
        if self.horizon:
            return self._stage(
                number, max(self._fewest, int(measured / self.horizon)), self.horizon
            )
        count = self.replications or self._fewest
        return self._stage(number, count, max(measured / count, self.scales.horizon))

    def following(self, stage: Stage, factor: float, pilot: bool, budget: float) -> Stage | None:
        """What a sample that must grow by ``factor`` needs: more of ``stage``, or a fresh one."""
        # In coarse steps, so that rounding cannot part the two engines.
        factor = 2 ** (math.ceil(32 * math.log2(min(max(factor, 0.01), 1e9))) / 32)
        afford = budget / self.work(stage)
        shortest = max(4 * self.scales.horizon, _WORTH_A_REPLICATION / self.work_rate)
        stretch = math.inf if self.horizon else 32 if stage.horizon >= shortest else 4
        if not self.replications and (factor <= 2 if pilot else min(factor, afford) <= stretch):
            # Stop short of a distant goal: the next look will place it better.
            growth = max(0.75 * factor, 2) if factor > 2 else max(1.02 * factor, 1.06)
            more = int(stage.replications * min(growth - 1, afford))
            more = max(more, self._fewest - stage.replications) if pilot else more
            return replace(stage, replications=stage.replications + more) if more else None
        if not pilot and afford < 1.5:
            return None
        if self.replications:  # which cannot be added to, so aim past the goal
            factor = max(1.3 * factor, 0.0 if pilot else 1.5)
        else:  # aim low: what is run past the goal is wasted, and controls gain with length
            factor = max(min(factor / 2, math.sqrt(2 * factor), 1000), min(factor / 24, 1000))
        measured = stage.replications * stage.horizon * min(factor, afford)
        return replace(self.within(self._sized(stage.number + 1, measured), budget), trimmed=False)

    def _overflows(self, stage: Stage) -> bool:
        return min(self.scales.queued, self.scales.action_rate * stage.length) > _LONGEST_QUEUE

    def within(self, stage: Stage, budget: float) -> Stage:
        """``stage`` cut down to the budget: in number first, then in horizon, then in warm-up."""
        each = self.work(stage) / stage.replications
        if self.work(stage) <= budget and not self._overflows(stage):
            return stage
        count = min(stage.replications, max(int(budget / each), 8))
        length = min(stage.length, budget / count / self.work_rate)
        if self._overflows(stage):
            length = min(length, _LONGEST_QUEUE / self.scales.action_rate)
        lead_in = stage.warmup + stage.jitter
        if self.warmup is None:
            lead_in = min(lead_in, max(self.scales.settle + self.scales.jitter, length / 30))
        kept = min(lead_in, length * 0.7)
        share = kept / (stage.warmup + stage.jitter or 1.0)
        horizon = min(stage.horizon, length - kept)
        finite = not stage.jitter and horizon < stage.horizon * (1 - 1e-9)  # another question
        trusted = kept >= lead_in / 2 and not finite
        warmup, jitter = stage.warmup * share, stage.jitter * share
        blur = min(stage.blur, horizon / 20)
        return Stage(stage.number, count, warmup, jitter, horizon, trusted, True, blur=blur)
