"""One run of a network, event by event."""

import pandas as pd

from sim.engines.network._point import StockPoint
from sim.engines.network._simpy import SimpyNetwork
from sim.model import ModelError, Network
from sim.paths._streams import Streams
from sim.runs._network import network_work
from sim.runs._record import measured_time, record_length
from sim.runs._work import Stretch

_MOST_EVENTS = 1e6  # each makes about five rows
_COLUMNS = [
    *("time", "node", "event", "quantity", "short", "net_stock", "on_hand", "backlog"),
    *("position", "in_transit", "regime", "drift", "partner", "supplier"),
]


def network_trace(network: Network, horizon: float | None, seed: int) -> pd.DataFrame:
    """The log that `sim.trace` gives for a network."""
    demands = (node.demand for node in network.nodes.values() if node.demand)
    longest = max(demands, key=lambda demand: record_length(demand) or 0.0)
    horizon, closed = measured_time(longest, 0.0, horizon)
    if horizon is None:
        raise ModelError("is missing", "horizon")
    work = network_work(
        [network], seed=seed, engine="simpy", horizon=horizon, warmup=0, closed=closed, steady=False
    )
    if (events := work.event_rate * horizon) > _MOST_EVENTS:
        problem = f"would give about {events:.2g} events, and a trace holds {_MOST_EVENTS:.0g}"
        raise ModelError(problem, "horizon")
    rows = []

    def note(
        point: StockPoint, event: str, quantity: float, short: float, other: StockPoint | int | None
    ) -> None:
        stock = point.stock
        net = stock.net if abs(stock.net) > stock.tolerance else 0.0
        levels = net, max(net, 0.0), max(0.0, -net), net + point.transit + point.waiting
        others = (other.station.name, None) if isinstance(other, StockPoint) else ("", other)
        state = *levels, point.transit, point.regime, stock.drift
        rows.append((stock.now, point.station.name, event, quantity, short, *state, *others))

    streams = Streams(seed, (0, 0))
    engine = SimpyNetwork(work.setups[0], streams, horizon, note)
    for point in engine.points:
        note(point, "start", 0.0, 0.0, None)
    work.play(work.paths(streams), Stretch(horizon, last=True), engine.run)
    for point in engine.points:
        note(point, "end", 0.0, 0.0, None)
    frame = pd.DataFrame(rows, columns=_COLUMNS).astype({"supplier": "Int64"})
    if not any(node.suppliers for node in network.nodes.values()):
        del frame["supplier"]
    frame.attrs["seed"] = seed
    return frame
