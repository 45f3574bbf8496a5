"""Where a run on recorded demand ends."""

from sim.model import Demand, ModelError, Network, Node, Recorded, System


def record_length(demand: Demand) -> float | None:
    return max((part.length for part in demand.parts if isinstance(part, Recorded)), default=None)


def nodes_of(system: System | Network) -> list[System | Node]:
    return list(system.nodes.values()) if isinstance(system, Network) else [system]


def longest_record(system: System | Network) -> Demand:
    """The demand with the longest record, or any if none is recorded."""
    demands = (node.demand for node in nodes_of(system) if node.demand is not None)
    return max(demands, key=lambda demand: -1.0 if (end := record_length(demand)) is None else end)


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
