"""Where a run on recorded demand ends."""

from sim.model import Demand, ModelError, Recorded


def record_length(demand: Demand) -> float | None:
    return max((part.length for part in demand.parts if isinstance(part, Recorded)), default=None)


def measured_time(
    demand: Demand, warmup: float, horizon: float | None
) -> tuple[float | None, bool]:
    """The horizon, and whether its last instant counts, as that of a record's last demand does."""
    record = record_length(demand)
    if horizon is not None or record is None:
        return horizon, False
    if record <= warmup:
        problem = f"is needed, as the record ends at {record:g} and leaves no time to measure"
        raise ModelError(problem, "horizon")
    records = (part for part in demand.parts if isinstance(part, Recorded))
    return record - warmup, any(max(part.times, default=0.0) == record for part in records)
