"""The steady-state check of one run: what it has found so far, and what follows from that."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from sim.engines._rules import POSITION, TIME
from sim.runs._job import Job, Rows
from sim.runs._sample import Finding, Sample
from sim.stats._stage import Stage, Window
from sim.stats._steady import (
    LINEAR,
    SURE,
    SUSPECT,
    WANDERING,
    Evidence,
    Symptom,
    dependence,
    drifts,
    figure,
    parted,
    persistence,
)

_FIRST_TWINS, _MOST_TWINS = 8, 32  # from each other start: to see if they meet, and for a test
_SURE_MARGIN, _SUSPECT_MARGIN = 2.0, 0.5  # the next warm-up, in times to which the start showed

# Replications of a stage from the given one on; fewer if the time or the budget runs out.
Replicate = Callable[[Job, Stage, int], list[Rows]]


@dataclass
class Settling:
    """What a run has learnt of its variants' steady states.

    Attributes
    ----------
    lengthening : bool
        Whether the run may answer a symptom with a longer warm-up.
    symptoms : dict
        The gravest of each variant that showed any when it was last examined.
    hopeless : set
        The variants that no longer warm-up would help.
    cause : Symptom or None
        What last made the warm-up longer.
    """

    job: Job
    replicate: Replicate
    lengthening: bool
    symptoms: dict[int, Symptom] = field(default_factory=dict)
    hopeless: set[int] = field(default_factory=set)
    cause: Symptom | None = None
    _forgets: bool = False  # whether twins have shown that the start is forgotten
    _patient: bool = False
    _stark: set[int] = field(default_factory=set)  # the variants that have shown a stark drift

    @property
    def open(self) -> list[Symptom]:
        return [each for variant, each in self.symptoms.items() if variant not in self.hopeless]

    @property
    def until(self) -> float:
        """The warm-up that the open symptoms call for."""
        return max(s.until * (_SURE_MARGIN if s.sure else _SUSPECT_MARGIN) for s in self.open)

    @property
    def stark(self) -> bool:
        """Whether each open variant's drift is so plain that its end cannot be missed."""
        return self.symptoms.keys() - self.hopeless <= self._stark

    def examine(self, sample: Sample, reported: Stage, patient: bool, glance: bool) -> None:
        """Test ``sample`` on behalf of the stage whose figures will be ``reported``.

        ``patient`` says that the run has gone on long enough to give a variant up. A ``glance`` at
        the first few replications heeds only a sure drift.
        """
        stage, count = sample.stage, len(self.job.variants)
        assert stage.check is not None
        finer = math.sqrt(
            stage.replications * stage.horizon / reported.replications / reported.horizon
        )
        scale = stage.warmup + stage.jitter, reported.horizon, min(finer, 1.0), count
        evidence = {
            variant: Evidence(sample.windows[:, :, variant], sample.estimator(variant), *scale)
            for variant in range(count)
            if variant not in self.hopeless
        }
        doubtful = stage.check.windows > Window.OPENING and not glance
        found = {
            variant: list(drifts(each, sample.contrasts(variant), SUSPECT if doubtful else SURE))
            for variant, each in evidence.items()
        }
        calm = {v: each for v, each in evidence.items() if not any(s.firm for s in found[v])}
        if self.lengthening:  # twins would be wasted on a warm-up that is to be given up
            calm = {v: each for v, each in calm.items() if not any(s.stark for s in found[v])}
        if doubtful and calm and self.job.by_chance and not self._forgets:
            lasting = self._restart(sample, calm)
            self._forgets = len(calm) == len(evidence) and not lasting
            for variant, symptom in lasting:
                found[variant].append(symptom)
        if doubtful and self.lengthening and self.job.by_chance and not patient:
            # Chance may also fix a mode for good, which no warm-up would undo.
            for variant, each in calm.items():
                found[variant] += persistence(each)
        self._patient = patient
        for variant, symptoms in found.items():
            self.symptoms.pop(variant, None)
            if any(each.stark for each in symptoms):
                self._stark.add(variant)
            if symptoms:
                worst = self.symptoms[variant] = max(symptoms, key=lambda each: each.rank)
                if patient and worst.firm and (worst.growth >= LINEAR or worst.frozen):
                    self.hopeless.add(variant)

    def _restart(self, sample: Sample, evidence: dict[int, Evidence]) -> list[tuple[int, Symptom]]:
        """The symptoms of twins from a higher and a lower initial stock."""
        ends = np.concatenate(
            (sample.windows[:, Window.OPENING], sample.windows[:, Window.CLOSING])
        )
        positions = ends[..., self.job.layout(0).columns(POSITION)] / ends[..., [TIME]]
        found: list[tuple[int, Symptom]] = []
        for side in (1, -1):
            twin, rows = self.job.restarted(positions, side), list[Rows]()
            for count in (_FIRST_TWINS, _MOST_TWINS) if twin else ():
                stage = replace(sample.stage, replications=min(count, len(sample.rows)))
                rows += self.replicate(twin or self.job, stage, len(rows))
                twins = np.array([row.windows.totals for row in rows if row.windows])
                if len(rows) < _FIRST_TWINS or not any(
                    parted(each, twins[:, :, variant], side) for variant, each in evidence.items()
                ):
                    break
                symptoms = [
                    (variant, symptom)
                    for variant, each in evidence.items()
                    for symptom in dependence(each, twins[:, :, variant], side)
                ]
                settled = {variant for variant, symptom in symptoms if symptom.firm}
                if count == _MOST_TWINS or len(settled) == len(evidence):
                    found += symptoms
                    break
        return found

    def findings(self, stage: Stage, may_lengthen: bool, final: bool = True) -> dict[int, Finding]:
        """What to say of each variant whose start still shows."""
        wanted = self.lengthening and may_lengthen
        found = {}
        for variant, symptom in self.symptoms.items():
            # Once a system is known to be slow, even a faint sign is more likely true than not.
            known = self.cause is not None and self.cause.sure
            if symptom.firm or (final and wanted and (symptom.sure or known)):
                found[variant] = self._finding(symptom, stage, may_lengthen)
        return found

    def _finding(self, symptom: Symptom, stage: Stage, may_lengthen: bool) -> Finding:
        # A random walk grows as the root of time, but so does any slow system at first.
        exhausted = self._patient and self.cause is not None
        if symptom.growth >= (WANDERING if exhausted else LINEAR):
            return Finding(
                f"The system seems unstable: {symptom} between the two halves of the run, and was "
                f"still growing at time {figure(symptom.until + stage.horizon / 2)}. If it "
                "grows without end there is no long-run figure. Check that orders can match "
                "demand, or ask about a finite horizon with warmup=0.",
                unstable=True,
            )
        if symptom.frozen and symptom.side > 0 and exhausted:
            return Finding(
                f"The policy keeps whatever stock it starts with: {symptom}. The figures hold for "
                "this initial stock alone.",
                trusted=True,
            )
        remedy = "Give a longer warmup, or leave it out."
        if may_lengthen and self.lengthening:
            remedy = "A longer warm-up did not fit: raise max_demands, or set initial_stock."
        elif may_lengthen:
            remedy = "Simulate it by itself, which lengthens the warm-up."
        if symptom.frozen and exhausted:
            remedy = "Set initial_stock to where it will end up, or ask about a finite horizon."
        return Finding(
            f"The run has not reached its steady state: after a warm-up of "
            f"{figure(stage.warmup + stage.jitter)}, {symptom}. The intervals may be far from the "
            f"long-run figures. {remedy}"
        )
