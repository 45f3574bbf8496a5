"""Random networks of every kind, and the reference networks, for tests."""

import json
from pathlib import Path

from hypothesis import strategies as st

import sim
from sim.paths._streams import Streams
from sim.runs._job import Stretch
from sim.runs._network_job import network_job
from tests.sim import rules
from tests.sim.systems import DEMANDS, JUMPS, PERIODS, TIMES, UNITS, laws, sums, suppliers

_CASES = json.loads((Path(__file__).parents[1] / "data/networks.json").read_text())
CASES = {case["name"]: case for case in _CASES}
COSTS = sim.Costs(5, 1, 4, 2, 3, 0.5, 7, transit=0.25)
WHOLE = st.sampled_from([sim.Constant(1), sim.Poisson(2), sim.Discrete([0, 1, 5])])


@st.composite
def _policies(draw, shape, period, root_suppliers):
    level = draw(st.integers(0, 5)) * (1 if shape == "whole" else draw(UNITS))
    span = draw(st.integers(1, 4)) * (1 if shape == "whole" else draw(UNITS))
    settings = {"review_period": period, "reorder_point": 0.0}
    choices = [
        sim.MinMax(level, level + span, period),
        sim.FixedQuantity(level, span, period),
        rules.ages(span, **settings),
        rules.remembers(span, **settings),
        *[rules.two_sources(span, **settings)] * (4 if root_suppliers == 2 else 0),
    ]
    if period or shape in ("grid", "whole") or (shape == "jumps" and not root_suppliers):
        choices += [sim.BaseStock(level, period)] * 3
    return draw(st.sampled_from(choices))


@st.composite
def networks(draw):
    """Up to six nodes. In the shapes "grid" and "whole", all happens at the reviews."""
    shape = draw(st.sampled_from(["grid", "whole", "jumps", "any"]))
    step, count = draw(TIMES), draw(st.integers(2, 6))
    sources = [None] + [draw(st.sampled_from([*range(n)] * 3 + [None])) for n in range(1, count)]
    spells, periods = laws(TIMES), st.none() | st.none() | TIMES
    demands = sums(JUMPS) if shape == "jumps" else DEMANDS | DEMANDS | PERIODS
    if shape in ("grid", "whole"):
        spells = st.sampled_from([step, 3 * step, sim.Discrete([step, 2 * step, 5 * step])])
        periods = st.sampled_from([None, None, None, 2 * step])
        demands = st.builds(sim.PerPeriod, laws(UNITS) if shape == "grid" else WHOLE, st.just(step))
    lead_times, nodes = st.just(0) | spells, {}
    for index, source in enumerate(sources):
        customers, period = index not in sources or draw(st.booleans()), draw(periods)
        terms = suppliers(period or shape in ("grid", "whole"), lead_times, spells)
        outside = draw(st.lists(terms, max_size=2)) if source is None else []
        nodes[f"n{index}"] = sim.Node(
            demand=draw(demands) if customers else None,
            policy=draw(_policies(shape, period, len(outside))),
            costs=COSTS,
            lead_time=0 if outside else draw(lead_times),
            shortage=draw(st.sampled_from(["backorder", "backorder", "lost"])),
            initial_stock=draw(st.none() | st.integers(0, 9)),
            overtaking=draw(st.booleans()),
            issue=draw(st.sampled_from(["fifo", "lifo"])),
            suppliers=outside,
            source=None if source is None else f"n{source}",
            echelon=draw(st.booleans()),
        )
    return sim.Network(nodes)


def node_totals(network, engine, lengths=(3, 40), seed=1):
    """Raw totals of one replication by stretch, site and column. The whole is the first site."""
    options = {"horizon": sum(lengths), "warmup": 0, "steady": False}
    work = network_job([network], seed=seed, engine=engine, **options)
    stretches = [Stretch(length) for length in lengths]
    rows = work.run(Streams(seed, (0, 0)), stretches, lambda time: None)
    return rows.totals.reshape(len(lengths), len(network.nodes) + 1, -1)
