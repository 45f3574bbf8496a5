"""The band around a claim, and the verdict of an interval on it.

To confirm a claim is an equivalence test, by the inclusion of an interval in a band: the two
one-sided tests of Schuirmann (1987), Journal of Pharmacokinetics and Biopharmaceutics 15, 657-680.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from sim import Estimate
from sim.model import SERVICE_LEVELS

Verdict = Literal["confirmed", "refuted", "inconclusive"]

_SERVICE = (*SERVICE_LEVELS, "customer_fill_rate")
_ROUNDING = 1e-12
_NEAR_ZERO = 1 / 10  # of its scale: a claim below that is allowed as much as one of that size
# Shortage and waste are kept small on purpose, so there that floor could be wider than all of them.
_RARE = (
    *_SERVICE,
    *("backlog", "shortage_rate", "shortage_per_cycle", "stockout_per_cycle"),
    *("waste_rate", "waste_per_cycle"),
)
_RARE_TOLERANCES = 20  # the most allowed on those: by default a tenth of what is claimed
_UNSEEN = 1 / 500  # tolerances of the scale: so low a bound bears out a claim of next to none
_FAR_MORE = 10  # times the claim: a run that saw so much cannot bear it out by a bound
_MARGIN, _TRUE_MARGIN = 1.25, 1.4  # by which an interval should undercut its room, or the band
_BLIND_GROWTH = 4.0  # of a run that has no figure yet
# A metric's scale is the product of these; one that is not listed is never near zero.
_SCALES = {
    **dict.fromkeys((*_SERVICE, "share"), ()),
    **dict.fromkeys(("on_hand", "backlog", "position", "in_transit"), ("stock",)),
    **dict.fromkeys(("demand_rate", "shortage_rate", "waste_rate"), ("demand_rate",)),
    **dict.fromkeys(("shortage_per_cycle", "waste_per_cycle"), ("demand_rate", "cycle_time")),
    "undershoot": ("order_size",),
    "held_per_cycle": ("stock", "cycle_time"),
    "stockout_per_cycle": ("cycle_time",),
    "profit": ("cost",),
}


@dataclass(frozen=True)
class Check:
    """A claim held against simulation.

    Attributes
    ----------
    claim : float
    estimate : Estimate or None
        None where the run gave no figure, as for the size of orders that were never placed.
    band : tuple of float
        The lowest and highest true values that would bear the claim out.
    verdict : {"confirmed", "refuted", "inconclusive"}
    """

    claim: float
    estimate: Estimate | None
    band: tuple[float, float]
    verdict: Verdict

    def to_dict(self) -> dict[str, Any]:
        """The claim, the ends of its band, the estimate's figures and the verdict."""
        figures = {
            name: getattr(self.estimate, name, math.nan)
            for name in ("mean", "stderr", "low", "high")
        }
        band = {"band_low": self.band[0], "band_high": self.band[1]}
        return {"claim": self.claim, **band, **figures, "verdict": self.verdict}


def allowance(
    metric: str, claim: float, tolerance: float, estimates: Mapping[str, Estimate]
) -> float:
    """The half-width of the band. Scales are simulated, so that no claim can widen another's.

    A claim about a service level is judged by the shortage that it implies.
    """
    site, dot, kind = re.sub(r"suppliers\[\d+\]\.(?=\w+$)", "", metric).rpartition(".")

    def mean(name: str) -> float:
        if name == "stock":
            return mean("on_hand") + mean("backlog")
        return abs(found.mean) if (found := estimates.get(site + dot + name)) else 0.0

    def size(value: float) -> float:
        return abs(1 - value) if kind in _SERVICE and claim > 0.5 else abs(value)

    factors = ("cost",) if kind.endswith("cost") else _SCALES.get(kind, (kind,))
    scale = math.prod(map(mean, factors))
    floor = _NEAR_ZERO * scale
    if kind in _RARE:
        floor = min(floor, _RARE_TOLERANCES * size(claim))
        # No run can measure what it never meets, but it can bound it.
        found = estimates.get(metric)
        if found and size(found.mean) <= _FAR_MORE * size(claim) + _ROUNDING * scale:
            floor = max(floor, _UNSEEN * scale * _holds(found, claim, _ROUNDING * scale))
    return tolerance * max(size(claim), floor)


def _holds(estimate: Estimate, claim: float, slack: float) -> bool:
    return estimate.low - slack <= claim <= estimate.high + slack


def judged(claim: float, allowed: float, estimate: Estimate | None, trusted: bool) -> Check:
    low, high = claim - allowed, claim + allowed
    verdict: Verdict = "inconclusive"
    if estimate is not None and trusted:
        slack = _ROUNDING * abs(claim)
        if low - slack <= estimate.low and estimate.high <= high + slack:
            verdict = "confirmed"
        elif estimate.high < low - slack or high + slack < estimate.low:
            verdict = "refuted"
    return Check(claim, estimate, (low, high), verdict)


def growth(check: Check) -> float:
    """The factor by which the run should grow before this check is looked at again."""
    if check.verdict != "inconclusive":
        return 0.0
    if check.estimate is None or not math.isfinite(check.estimate.half_width):
        return _BLIND_GROWTH
    width, allowed = check.estimate.half_width, (check.band[1] - check.band[0]) / 2
    # A mean that lies near the band's edge by chance would call for an endless run. So go no
    # further in one step than a true claim needs, or than a doubling of the precision.
    room = abs(abs(check.estimate.mean - check.claim) - allowed)
    wanted = max(room / _MARGIN, min(allowed / _TRUE_MARGIN, width / 2))
    return max((width / wanted) ** 2, 2.0) if wanted else 2.0


def overall(verdicts: set[Verdict]) -> Verdict:
    if "refuted" in verdicts:
        return "refuted"
    return "inconclusive" if "inconclusive" in verdicts else "confirmed"


def is_trivial(check: Check) -> bool:
    """Whether a metric is zero by claim and by simulation, as waste is with no shelf life."""
    found = check.estimate
    nothing = found is not None and not (check.claim or found.low or found.high)
    return nothing and check.verdict == "confirmed"
