"""Metrics by name, and the direction in which each is better."""

from sim.model import SERVICE_LEVELS, ModelError, Network, System, metric_names, suggestion, word


def checked_metric(name: object, field: str, model: System | Network) -> str:
    """``name``, if it is a metric of ``model``."""
    names = model.metrics if isinstance(model, Network) else metric_names(model)
    for spelling in (str(name), word(name)):  # a node's name keeps its case
        if spelling in names:
            return spelling
    raise ModelError(f"'{name}' is no metric; {suggestion(name, names)}", field)


def loss_sign(metric: str) -> int:
    """1 where less is better, and -1 where more is."""
    return -1 if metric.endswith(("profit", *SERVICE_LEVELS)) else 1
