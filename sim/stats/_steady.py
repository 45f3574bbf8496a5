"""Whether a run's start still shows in its figures.

Three kinds of evidence are read from independent replications. A *drift* is a difference between an
early and a late stretch of the same replications: Welch's (1983) plot, made a test as by Schruben
(1982) and Geweke (1992). *Dependence on the start* is a difference between replications and their
twins from another initial stock: the overdispersed starts of Gelman and Rubin (1992), on common
random numbers as in Johnson (1996), so that it vanishes as soon as the start is forgotten.
*Persistence* is a correlation between the two halves of a replication: more variance between
replications than within them, which is what their split R-hat measures (Vehtari et al. 2021). It
shows a long memory of which a short run sees too little for a drift.

Each test of a difference is a paired t-test between stretches of equal length. In the steady
state their difference is then symmetric however skewed the metric, which keeps the test's size
(Efron 1969).

References
----------
Efron, B. (1969). Student's t-test under symmetry conditions. JASA 64, 1278-1302.
Gelman, A. and Rubin, D. B. (1992). Inference from iterative simulation using multiple sequences.
Statistical Science 7, 457-472.
Geweke, J. (1992). Evaluating the accuracy of sampling-based approaches to the calculation of
posterior moments. Bayesian Statistics 4, 169-193.
Johnson, V. E. (1996). Studying convergence of Markov chain Monte Carlo algorithms using coupled
sample paths. JASA 91, 154-166.
Schruben, L. W. (1982). Detecting initialization bias in simulation output. Operations Research 30,
569-590.
Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). Rank-normalization,
folding, and localization: an improved R-hat. Bayesian Analysis 16, 667-718.
Welch, P. D. (1983). The statistical analysis of simulation results. In Computer Performance
Modeling Handbook, 268-328.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sim.engines._rules import TIME
from sim.model import Floats
from sim.stats._estimator import Estimator
from sim.stats._regression import Regression
from sim.stats._stage import Window

# Chances of a false alarm over all the tests of one check, by Bonferroni's bound.
SUSPECT = 0.03  # enough to lengthen the warm-up, which only costs time
SURE = 0.003  # enough to withhold trust
_HINT = 0.1  # the same for one window of a few twins, enough to run more
_LEANING = 0.99  # standard errors: one twin in eight that has yet to meet gives exactly 1
_MATTERS = 0.1  # of the half-width: such a bias takes under half a point off 95% coverage
_ROUNDING = 1e-8  # of a metric, below which a difference is rounding
# The level's elasticity in time is 1 where it grows in a line, and about 1/2 for a random walk.
LINEAR, WANDERING = 0.8, 0.4
_STARK = 30.0  # standard errors: such a gap must shrink tenfold before a test can lose sight of it
_FROZEN = 0.9  # the share of a gap between starts that is left, past which it is not closing
_PERSISTENT = 0.3  # a correlation of halves: the memory is then over a fifth of a replication
_SUMMARIES = ("cost", "position", "order_rate")  # between them they show any mode that matters
_STOCKS = ("on_hand", "backlog")
_TELLING = ("cost", *_STOCKS, "order_rate", "fill_rate")  # named first, where several moved


def figure(value: float, digits: int = 3) -> str:
    """``value`` for a message, to so many digits, and with no exponent below a trillion."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


@dataclass(frozen=True)
class Symptom:
    """A sign that the start still shows.

    Attributes
    ----------
    metric : str
    first, second : float
        Its mean early and late; or, with a ``side``, from the given start and from another.
    until : float
        The time to which it was seen.
    sure : bool
        Whether it is all but certainly no chance.
    measured : bool
        Whether it is in the measured figures themselves, and not only a warning of them.
    side : int
        1 or -1 where it compares a higher or a lower start, and 0 for a drift.
    growth : float
        For stock or backlog, the elasticity of the level in time.
    frozen : bool
        Whether a gap between starts is as wide at the end as at the beginning.
    stark : bool
        Whether it stands so far out of the noise that a test will see it until it is all but gone.
    correlation : float
        That between a replication's halves, if the symptom is persistence.
    """

    metric: str
    first: float
    second: float
    until: float
    sure: bool
    measured: bool
    side: int = 0
    growth: float = 0.0
    frozen: bool = False
    stark: bool = False
    correlation: float = 0.0

    @property
    def firm(self) -> bool:
        """Whether it is enough by itself to withhold trust."""
        return self.sure and self.measured

    @property
    def rank(self) -> tuple[float, ...]:
        """The greatest is the one to act on and to tell of."""
        name = self.metric.rpartition(".")[2]
        telling = -_TELLING.index(name) if name in _TELLING else -len(_TELLING)
        growing = self.growth if self.growth >= WANDERING else 0.0
        return self.firm, self.sure, growing, self.until, self.side, telling

    def __str__(self) -> str:
        if self.correlation:
            return (
                f"{self.metric} had a correlation of {self.correlation:.2f} between the two halves "
                "of a replication"
            )
        digits = next(
            (d for d in range(3, 12) if f"{self.first:.{d}g}" != f"{self.second:.{d}g}"), 3
        )
        first, second = (figure(value, digits + 1) for value in (self.first, self.second))
        if self.side:
            return (
                f"{self.metric} was {first}, but {second} from a "
                f"{'higher' if self.side > 0 else 'lower'} initial stock"
            )
        return f"{self.metric} moved from {first} to {second}"


class Evidence(NamedTuple):
    """One variant's totals by replication, `Window` and column, and what they are judged against.

    Attributes
    ----------
    start : float
        The mean time at which measuring began.
    horizon : float
        That of the run which will be reported: it may not be the one that is checked.
    finer : float
        That run's half-widths, as a share of those of ``estimator``.
    families : int
        How many variants share the chance of a false alarm.
    """

    windows: Floats
    estimator: Estimator
    start: float
    horizon: float
    finer: float
    families: int


class _Contrast(NamedTuple):
    """For each metric: a mean difference, its t statistic, and its Bonferroni p-value."""

    differences: Floats
    scores: Floats
    chances: Floats


def _contrast(evidence: Evidence, totals: Floats, length: float, fit: Regression) -> _Contrast:
    """From paired differences in ``totals`` over stretches of that ``length``."""
    estimator = evidence.estimator
    means, errors = fit.fit(estimator.differences(totals, length))
    stderrs = np.linalg.norm(errors, axis=0)
    real = np.abs(means) > _ROUNDING * np.abs(estimator.values)
    scores = np.abs(means) / np.maximum(stderrs, 1e-12 * np.abs(means) + 1e-300)
    tests = max(int(np.count_nonzero(stderrs)), 1) * evidence.families
    chances = np.where(real, 2 * tests * special.stdtr(fit.degrees, -scores), np.inf)
    return _Contrast(means, scores, chances)


def _flagged(
    evidence: Evidence, contrast: _Contrast, weight: float, level: float
) -> list[tuple[int, str]]:
    """The metrics whose difference is no chance, and ``weight`` of which is a bias that matters."""
    if not (unlikely := contrast.chances < level).any():
        return []
    estimator = evidence.estimator
    matters = (
        weight * np.abs(contrast.differences) > _MATTERS * evidence.finer * estimator.half_widths
    )
    names = list(estimator.layout.ratios)
    return [(place, names[place]) for place in np.flatnonzero(unlikely & matters).tolist()]


def drifts(
    evidence: Evidence, regression: Callable[[Window, Window], Regression], level: float
) -> Iterator[Symptom]:
    """Differences between early and late stretches.

    ``regression`` fits the difference of two windows' controls, so that the test is as sharp as
    the intervals that it guards.
    """
    estimator, start = evidence.estimator, evidence.start
    windows = estimator.cleaned(evidence.windows)
    lengths = windows[:, :, TIME].mean(axis=0)
    horizon = 2 * float(lengths[Window.FIRST_HALF])
    pairs = [
        (Window.FIRST_HALF, Window.SECOND_HALF),
        (Window.OPENING, Window.CLOSING),
        (Window.WARM_UP, Window.CLOSING),
    ]
    pairs = [pair for pair in pairs if max(pair) < len(lengths)]
    for early, late in pairs:
        length, halves = float(lengths[early]), early == Window.FIRST_HALF
        gaps = windows[:, late] - windows[:, early]
        contrast = _contrast(evidence, gaps, length, regression(early, late))
        weight = 1 / 2 if halves else min(length / evidence.horizon, 1.0)
        means = estimator.layout.matrix.values(windows[:, [early, late]].sum(axis=0))
        measured = early != Window.WARM_UP
        for place, name in _flagged(evidence, contrast, weight, level / len(pairs)):
            first, second = np.nan_to_num(means[:, place]).tolist()
            growth = 0.0
            if halves and name.endswith(_STOCKS) and first + second > 0:
                growth = (second - first) / (second + first) * (4 * start / horizon + 2)
            sure = bool(contrast.chances[place] < SURE / len(pairs))
            until, stark = start + measured * length, bool(contrast.scores[place] > _STARK)
            yield Symptom(name, first, second, until, sure, measured, growth=growth, stark=stark)


def persistence(evidence: Evidence) -> Iterator[Symptom]:
    """Correlations between the halves. Each is a reason to look further, and never a proof."""
    estimator, count = evidence.estimator, len(evidence.windows)
    halves = estimator.cleaned(evidence.windows[:, : Window.OPENING])
    half, places = float(halves[:, 0, TIME].mean()), estimator.layout.places
    names = [name for name in places if name.rpartition(".")[2] in _SUMMARIES]
    columns = [places[name] for name in names]
    values = estimator.differences(halves - halves.mean(axis=0), half)[..., columns]
    spreads = values.std(axis=0).prod(axis=0)
    real = np.sqrt(spreads) > _ROUNDING * np.abs(estimator.values[columns])
    correlations = values.prod(axis=1).mean(axis=0) / np.where(real, spreads, np.inf)
    score = -special.stdtrit(count - 2, SUSPECT / len(names) / evidence.families)
    least, until = (
        max(score / np.sqrt(count - 2 + score**2), _PERSISTENT),
        evidence.start + 4 * half,
    )
    for name, each in zip(names, correlations.tolist(), strict=True):
        if each > least:
            yield Symptom(name, 0.0, 0.0, until, sure=False, measured=False, correlation=each)


def _against_twins(
    evidence: Evidence, twins: Floats
) -> tuple[Floats, Floats, dict[Window, _Contrast]]:
    """The first replications, their twins, and the contrasts between them in three windows."""
    estimator = evidence.estimator
    own, twins = estimator.cleaned(evidence.windows[: len(twins)]), estimator.cleaned(twins)
    lengths, plain = own[:, :, TIME].mean(axis=0), Regression(np.empty((len(twins), 0)))
    windows = Window.OPENING, Window.FIRST_HALF, Window.SECOND_HALF
    found = {w: _contrast(evidence, twins[:, w] - own[:, w], lengths[w], plain) for w in windows}
    return own, twins, found


def _leaning(evidence: Evidence, contrast: _Contrast, side: int) -> list[int]:
    """The inventory positions that are off towards the twins' start by enough to matter."""
    estimator = evidence.estimator
    matters = side * contrast.differences > _MATTERS * evidence.finer * estimator.half_widths
    places = estimator.layout.places.items()
    return [place for name, place in places if name.endswith("position") and matters[place]]


def parted(evidence: Evidence, twins: Floats, side: int) -> bool:
    """Whether a few ``twins`` hint that they have yet to meet, so that more are worth running."""
    return any(
        _flagged(evidence, each, 1.0, _HINT)
        or (each.scores[_leaning(evidence, each, side)] > _LEANING).any()
        for each in _against_twins(evidence, twins)[2].values()
    )


def dependence(evidence: Evidence, twins: Floats, side: int) -> Iterator[Symptom]:
    """Differences between the first replications and their ``twins`` from another start."""
    estimator, (own, twins, found) = evidence.estimator, _against_twins(evidence, twins)
    half, short = own[:, [Window.FIRST_HALF, Window.OPENING], TIME].mean(axis=0).tolist()
    ends = {Window.OPENING: short, Window.FIRST_HALF: half, Window.SECOND_HALF: 2 * half}
    plainest = found[Window.SECOND_HALF].chances.argmin()
    before, after = (abs(found[window].differences[plainest]) for window in Window if window < 2)
    for window, contrast in found.items():
        # The other start is a poor one on purpose, so only a lasting gap tells against ours.
        lasting, until = window == Window.SECOND_HALF, evidence.start + ends[window]
        frozen = lasting and bool(after >= _FROZEN * before)
        means = estimator.layout.matrix.values(np.sum([own[:, window], twins[:, window]], axis=1))
        flagged = _flagged(evidence, contrast, 1.0, SUSPECT / 2 / len(ends))
        if window == Window.OPENING and not flagged:
            # Here a remnant of the start is surest to show, and its sign is known beforehand.
            names, leaning = list(estimator.layout.ratios), _leaning(evidence, contrast, side)
            level = SUSPECT / 2 / evidence.families / len(estimator.layout.sites)
            least = -special.stdtrit(len(twins) - 1, level)
            flagged = [(place, names[place]) for place in leaning if contrast.scores[place] > least]
        for place, name in flagged:
            first, second = np.nan_to_num(means[:, place]).tolist()
            sure = bool(contrast.chances[place] < SURE / len(ends))
            yield Symptom(name, first, second, until, sure, lasting, side, frozen=frozen)
