"""One run, event by event."""

import pandas as pd

from sim.model import ModelError, Network, System
from sim.model._description import Positive, checked
from sim.paths._clock import event_rate
from sim.paths._path import Path
from sim.paths._streams import Streams
from sim.runs._engines import bind
from sim.runs._job import make_job, shared_plan
from sim.runs._options import check_seed, check_system
from sim.runs._record import measured_time
from sim.stats._scales import time_scales

_MOST_EVENTS = 5e6
_COLUMNS = [
    *("time", "event", "quantity", "short", "net_stock"),
    *("on_hand", "backlog", "position", "regime", "drift"),
]


def trace(
    system: System | Network, *, horizon: float | None = None, seed: int | None = None
) -> pd.DataFrame:
    """The event log of one run from the initial stock, with the state after each event.

    Parameters
    ----------
    system : System or Network
    horizon : float
        The length of the run. It may be left out for recorded demand.
    seed : int, optional
        The run is the first replication of `simulate` with this seed and horizon and ``warmup=0``.

    Returns
    -------
    DataFrame
        ``event`` is start, demand, order, delivery, expiry, regime, outage, recovery or end.
        ``short`` is the part of a demand not served at once, or of an order not delivered.
        Between rows, stock drains at ``drift``. A system with suppliers has the column
        ``supplier``. The seed is in the frame's ``attrs``.

        A network's log also has the columns ``node``, ``in_transit`` and ``partner`` (the node at
        the other end), and the events request (an order from below), backorder (the part of the
        instant's requests that has to wait) and shipment (stock leaves for ``node``). Its
        ``position`` is the node's own, even where the policy sees the echelon's.

    Examples
    --------
    >>> import sim
    >>> system = sim.System(sim.Recorded([1, 2], [3, 4]), sim.MinMax(0, 5), lead_time=1)
    >>> trace(system, horizon=4)[["time", "event", "quantity", "net_stock"]]
       time     event  quantity  net_stock
    0   0.0     start       0.0        5.0
    1   1.0    demand       3.0        2.0
    2   2.0    demand       4.0       -2.0
    3   2.0     order       7.0       -2.0
    4   3.0  delivery       7.0        5.0
    5   4.0       end       0.0        5.0
    """
    seed, horizon = check_seed(seed), checked("horizon", horizon, Positive | None)
    if isinstance(system, Network):
        from sim.runs._network_trace import network_trace

        return network_trace(system, horizon, seed)
    bounds = bind(check_system(system))
    horizon, closed = measured_time(system.demand, 0.0, horizon)
    if horizon is None:
        raise ModelError("is missing", "horizon")
    plan = shared_plan(bounds)
    scales = time_scales(plan, bounds)
    if (events := max(event_rate(plan), scales.action_rate) * horizon) > _MOST_EVENTS:
        problem = f"would give about {events:.2g} events, and a trace holds {_MOST_EVENTS:.0g}"
        raise ModelError(problem, "horizon")
    job = make_job(system, bounds, plan, scales, seed=seed, length=horizon)
    streams = Streams(seed, (0, 0))
    engine, _ = job.simpy_engine(0, streams, horizon)
    stock, rows, suppliers = engine.stock, [], []

    def note(event: str, quantity: float, short: float = 0.0, supplier: int | None = None) -> None:
        net = stock.net if abs(stock.net) > stock.tolerance else 0.0
        levels = net, max(net, 0.0), max(0.0, -net), engine.rules.top - stock.deficit
        rows.append((stock.now, event, quantity, short, *levels, engine.regime, stock.drift))
        suppliers.append(supplier)

    engine.log = note
    note("start", 0.0)
    for block in Path(plan, job.clock, streams).blocks(horizon, closed=closed):
        engine.run(block)
    note("end", 0.0)
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    if system.suppliers:
        frame["supplier"] = pd.array(suppliers, "Int64")
    frame.attrs["seed"] = seed
    return frame
