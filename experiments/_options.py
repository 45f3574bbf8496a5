"""The options of `sim.simulate`, checked ahead of runs that come late or may never come."""

from typing import Any, Literal

from sim.model import Count, NonNegative, Positive, checked, word
from sim.runs import Confidence, check_seed

_KINDS: dict[str, Any] = {
    **dict.fromkeys(("horizon", "max_demands", "max_seconds"), Positive | None),
    **dict.fromkeys(("replications", "workers"), Count | None),
    "warmup": NonNegative | None,
    "confidence": Confidence,
    "variance_reduction": bool,
}


def checked_options(**options: Any) -> dict[str, Any]:
    """``options``, with each that a run would check in the form that the run would give it."""
    found = {k: checked(k, v, _KINDS[k]) if k in _KINDS else v for k, v in options.items()}
    if "engine" in found:
        engine = word(found["engine"])
        found["engine"] = checked("engine", engine, Literal["auto", "simpy", "compiled"])
    if found.get("seed") is not None:
        found["seed"] = check_seed(found["seed"])
    return found
