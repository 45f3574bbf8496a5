"""A run from start to end: stage after stage, until it is settled and precise, or out of budget."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

from sim.runs._job import Job, Rows, default_budget
from sim.runs._pool import Pool
from sim.runs._sample import Finding, Sample
from sim.runs._settling import Settling
from sim.stats._stage import Stage
from sim.stats._steady import figure
from sim.stats._stopping import Schedule

_SURELY_WITHIN = 0.98  # of the budget, since counts of events vary by chance
_BESIDE_THE_CHECK = 0.7  # of the budget, that a first stage may take where twins may follow
# A variant that only grows is given up after this share of the default budget, kept within these
# shares of the run's own. Until then it may be a stable one that started far from its level.
_PATIENCE, _LEAST_PATIENCE, _MOST_PATIENCE = 0.01, 0.0025, 0.25
_TRIAL_TIMES, _SLIGHT = 2, 1e-3  # a fixed run's trial: times its work, or a share of the budget
_FEWEST_AFTER_TIMEOUT = 8  # replications
_STOPGAP = 1 / 2000  # of the default budget: what is run where the time limit left nothing
_LONG_BATCHES = 10  # shortest horizons in a lone replication, for its batches to be independent


class Limits(NamedTuple):
    """What a run may spend, and where."""

    budget: float
    workers: int
    executor: Executor | None
    seconds: float | None
    progress: bool | None


class _TimedOutError(Exception):
    def __init__(self, stage: Stage, rows: list[Rows]) -> None:
        self.stage, self.rows = stage, rows


class Course:
    """One run. ``manner`` holds fields that every stage is given."""

    def __init__(
        self,
        job: Job,
        schedule: Schedule,
        limits: Limits,
        manner: dict[str, Any],
        lengthen: bool,
        notes: list[str],
    ) -> None:
        self._job, self._schedule, self._limits = job, schedule, limits
        self._manner, self._notes = manner, notes
        self._fixed = bool(schedule.horizon and schedule.replications)
        self._left = self._allowed = limits.budget * (_SURELY_WITHIN if job.by_chance else 1.0)
        self._settling = Settling(job, self._twins, lengthen)
        self._checked: Stage | None = None
        self._foregone: dict[int, Finding] = {}
        for variant in range(len(job.variants)) if schedule.checking else ():
            if reason := job.instability(variant):
                warning = f"There is no long-run figure, as the system is unstable ({reason})."
                self._foregone[variant] = Finding(warning, unstable=True)
                self._settling.hopeless.add(variant)
        self._latest: Sample | None = None
        self._look = self._demands = 0
        self._first_guess, self._started = 0.0, time.monotonic()

    def run(self, shortfall: Callable[[Sample], float]) -> Sample:
        with Pool(self._job, *self._limits[1:]) as self._pool:
            try:
                while (sample := self._attempt(shortfall)) is None:
                    self._latest = None  # its start still showed
            except _TimedOutError as cut:
                return self._concluded(self._timed_out(cut.stage, cut.rows))
        return self._concluded(self._ended(sample))

    def _attempt(self, shortfall: Callable[[Sample], float]) -> Sample | None:
        """The run with the present warm-up, or None if that had to be lengthened."""
        schedule, settling = self._schedule, self._settling
        share = _BESIDE_THE_CHECK if schedule.doubtful and not self._fixed else 1.0
        stage, pilot = schedule.opening(share * self._left)
        stage = replace(stage, **self._manner)
        self._first_guess = self._first_guess or stage.warmup + stage.jitter
        self._look += not pilot
        trial = schedule.trial(stage, self._for_a_trial(stage))
        if trial and self._lengthens(self._grown(trial, [], "Checking the warm-up"), stage):
            return None
        rows: list[Rows] = []
        if not trial and (few := schedule.glance(stage)):
            sample = self._grown(few, rows, "Checking the warm-up")
            if self._lengthens(sample, stage, glance=True):
                return None
            rows = sample.rows
            stage = few if self._futile and not self._fixed else stage
        first = True
        while True:
            sample = self._grown(stage, rows, "Sizing the run" if pilot else "Simulating")
            examined = first or bool(settling.open)
            if examined and self._lengthens(sample, stage):
                return None
            sample.findings = self._findings(final=False)
            self._latest, factor = sample, shortfall(sample)
            sample.precise = factor <= 1 and stage.trusted
            over = self._fixed or not stage.trusted or self._futile
            following = None
            if not over and (pilot or factor > 1):
                most = sample.growth_to_next_control(factor)
                following = schedule.following(stage, factor, pilot, self._left, most)
            if following is None:
                return None if not examined and self._lengthens(sample, stage) else sample
            rows = sample.rows if following.number == stage.number else []
            stage, pilot, first, self._look = following, False, False, self._look + 1

    def _for_a_trial(self, stage: Stage) -> float:
        """The most events for a trial. Whoever fixes a whole run expects about that much work."""
        work = self._schedule.work(stage)
        if not self._fixed or self._schedule.warmup is None:
            return self._left - work
        slight = _SLIGHT * max(self._limits.budget, default_budget(self._job.engine, fixed=True))
        return min(self._left - work, max(_TRIAL_TIMES * work, slight))

    @property
    def _futile(self) -> bool:
        """Whether no variant could be trusted, however long the run went on."""
        found, hopeless = self._findings(final=False), self._settling.hopeless
        return sum(not found[each].trusted for each in hopeless) == len(self._job.variants)

    def _replicate(self, pool: Pool, stage: Stage, first: int, label: str) -> list[Rows]:
        each = self._schedule.work(stage) / stage.replications
        rows = pool.run(stage, first, each, label)
        self._left -= each * len(rows)
        self._demands += sum(row.demands for row in rows)
        return rows

    def _grown(self, stage: Stage, rows: list[Rows], label: str) -> Sample:
        rows = rows + self._replicate(self._pool, stage, len(rows), label)
        if len(rows) < stage.replications:
            raise _TimedOutError(stage, rows)
        return self._sample(stage, rows)

    def _twins(self, twin: Job, stage: Stage, first: int) -> list[Rows]:
        affordable = first + int(stage.replications * self._left / self._schedule.work(stage))
        if (count := min(stage.replications, affordable)) <= max(first, 1):
            return []
        _, workers, executor, seconds, _ = self._limits
        seconds = seconds and max(seconds - (time.monotonic() - self._started), 1e-9)
        with Pool(twin, workers, executor, seconds, False) as pool:
            rows = self._replicate(pool, replace(stage, replications=count), first, "")
        if first + len(rows) < count:
            raise _TimedOutError(stage, [])
        return rows

    def _sample(self, stage: Stage, rows: list[Rows]) -> Sample:
        spent = 1 - self._left / self._allowed
        return Sample(self._job, stage, rows, self._look, self._demands, list(self._notes), spent)

    def _lengthens(self, sample: Sample, reported: Stage, glance: bool = False) -> bool:
        """Examine ``sample``, and move to a longer warm-up if it needs one that fits."""
        stage, settling = sample.stage, self._settling
        if stage.check is None or not stage.trusted:
            return False
        patience = _PATIENCE * default_budget(self._job.engine) / self._limits.budget
        patient = sample.spent >= min(max(patience, _LEAST_PATIENCE), _MOST_PATIENCE)
        settling.examine(sample, reported, patient, glance)
        self._checked = stage
        if not (settling.lengthening and settling.open):
            return False
        if longer := self._schedule.lengthened(stage, settling.until, settling.stark, self._left):
            self._schedule, settling.cause = longer, max(settling.open, key=lambda s: s.rank)
        return longer is not None

    def _findings(self, final: bool) -> dict[int, Finding]:
        if self._checked is None:
            return self._foregone
        may_lengthen = self._schedule.may_lengthen(self._checked)
        return self._settling.findings(self._checked, may_lengthen, final) | self._foregone

    def _concluded(self, sample: Sample) -> Sample:
        """``sample``, with what the steady-state check made of it."""
        schedule, cause = self._schedule, self._settling.cause
        sample.demands, sample.findings = self._demands, self._findings(final=True)
        if schedule.doubtful and sample.trusted and self._checked is None:
            sample.stage = replace(sample.stage, trusted=False)
            sample.notes.append(
                "The run was too short to check its steady state, so the intervals may be far "
                "from the long-run figures. Make it longer, or allow it more (max_demands)."
            )
        sample.warmup_reason = "Chosen from the system's time scales."
        if schedule.warmup is not None:
            sample.warmup_reason = "As given."
            if jitter := sample.stage.jitter:
                sample.warmup_reason = f"As given, plus a random wait of about {figure(jitter)}."
            if schedule.horizon and not schedule.warmup:
                sample.warmup_reason = "None: the run is a finite horizon."
        elif cause:
            sample.warmup_reason = f"Lengthened from {figure(self._first_guess)}, because {cause}."
        elif not sample.stage.trusted:
            sample.warmup_reason = "As much as the budget allowed."
        return sample

    def _ended(self, sample: Sample) -> Sample:
        stage, scales = sample.stage, self._schedule.scales
        budget = f"The budget of {self._limits.budget:.3g} events (max_demands)"
        if not stage.trusted:
            sample.notes.append(
                f"{budget} is too small for this system: each replication had to stop at time "
                f"{stage.length:.3g}. The figures describe that start alone, and the intervals "
                "may be far from the truth."
            )
        elif self._fixed and stage.trimmed:
            sample.notes.append(
                f"{budget} cut the run to {stage.replications} replications "
                f"with a horizon of {stage.horizon:.3g}."
            )
        elif not (self._fixed or sample.precise or self._futile):
            sample.notes.append(f"{budget} ended before the precision was reached.")
        by_chance = self._job.by_chance
        if by_chance and stage.trusted and stage.replications * stage.horizon < scales.rare:
            sample.notes.append(
                "The run is too short for the rare, large values of its laws to have turned up, "
                "so the intervals may be too narrow."
            )
            sample.stage = replace(stage, trusted=False)
        lone = stage.replications == 1 and not stage.exact
        if lone and stage.horizon < _LONG_BATCHES * scales.horizon:
            sample.notes.append(
                "The intervals come from batches of one short replication, and may be too narrow. "
                "Run more replications."
            )
        if by_chance and stage.jitter and not stage.blur and self._job.in_step(sample.totals):
            sample.notes.append(
                "The horizon is all but a whole number of order cycles, so the intervals may be "
                "too narrow. Change it a little, or leave it out."
            )
        return sample

    def _timed_out(self, stage: Stage, rows: list[Rows]) -> Sample:
        """The best sample to be had once ``max_seconds`` has passed."""
        earlier = self._latest
        measured = len(earlier.rows) * earlier.stage.horizon if earlier else 0.0
        fewest = _FEWEST_AFTER_TIMEOUT if earlier else 2
        if len(rows) < fewest or len(rows) * stage.horizon < measured or stage.trial:
            if earlier:
                stage, rows = earlier.stage, earlier.rows
            else:
                budget = _STOPGAP * default_budget(self._job.engine) / self._job.passes
                stage = stage if not stage.trial else self._schedule.opening(budget)[0]
                stage = replace(self._schedule.within(stage, budget), **self._manner)
                rows = self._job.replicate_all(stage, range(stage.replications))
                self._demands += sum(row.demands for row in rows)
        self._look = max(self._look, 1)
        sample = self._sample(stage, rows)
        sample.timed_out = True
        sample.notes.append(
            "The time limit (max_seconds) cut the run short, so its seed will not repeat it."
            + ("" if stage.trusted else " It was too short for the intervals to be trusted.")
        )
        return sample
