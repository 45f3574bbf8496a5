"""Random systems of every kind, for property tests."""

from hypothesis import strategies as st

import sim
from sim.runs import Runner
from tests.sim import rules

# Few distinct values, so that events often fall on one instant and stock on one level.
TIMES = st.sampled_from([0.1, 0.3, 0.5, 1.0, 2.0, 3.0])
UNITS = st.sampled_from([0.1, 0.5, 1.0, 2.0, 3.0])


@st.composite
def laws(draw, means):
    mean = draw(means)
    return draw(
        st.sampled_from(
            [
                sim.Constant(mean),
                sim.Discrete([0, mean, 2 * mean]),
                sim.Exponential(mean),
                sim.Gamma(mean, 2.0),
                sim.Uniform(mean / 2, mean),
            ]
        )
    )


JUMPS = st.builds(sim.CompoundPoisson, TIMES, laws(UNITS)) | st.builds(
    sim.CompoundRenewal, laws(TIMES), laws(UNITS)
)
SIMPLE = JUMPS | st.builds(sim.ConstantDemand, UNITS) | st.builds(sim.GammaProcess, UNITS, UNITS)


def sums(parts):
    return st.lists(parts, min_size=1, max_size=2).map(sum)


def modulated(inner):
    first = st.builds(sim.Regime, sums(inner), laws(TIMES))
    later = st.builds(sim.Regime, sums(inner), laws(TIMES), st.booleans())
    matrix = st.sampled_from([None, [[0.5, 0.5], [0.75, 0.25]]])
    return st.builds(sim.Modulated, st.tuples(first, later), matrix)


DEMANDS = sums(SIMPLE | modulated(SIMPLE | modulated(SIMPLE)))


@st.composite
def policies(draw, least=-2, steady=True):
    level, span = draw(st.integers(least, 4)) * draw(UNITS), draw(st.integers(1, 4)) * draw(UNITS)
    period = draw(st.none() | TIMES)
    choices = [sim.MinMax(level, level + span, period), sim.FixedQuantity(level, span, period)]
    if period or not steady:
        choices.append(sim.BaseStock(level, period))
    return draw(st.sampled_from(choices))


@st.composite
def systems(draw):
    lost, jumps = draw(st.booleans()), draw(st.booleans())
    least = 0 if lost else -2
    return sim.System(
        demand=draw(sums(JUMPS) if jumps else DEMANDS),
        policy=draw(policies(least, steady=not jumps)),
        costs=sim.Costs(5, 1, 4, 2, 3, 0.5, 7),
        lead_time=draw(st.just(0) | laws(TIMES)),
        shortage="lost" if lost else "backorder",
        shelf_life=draw(st.none() | TIMES),
        initial_stock=draw(st.none() | st.integers(least, 9)),
        overtaking=draw(st.booleans()),
    )


def raw_totals(system, policies=None, **options):
    """Totals by replication, policy and column."""
    options = {"seed": 1, "horizon": 60, "warmup": 3, "replications": 2, "workers": 1} | options
    return Runner(system, policies, check=False, **options).run(lambda sample: 0.0).totals


PERIODS = st.builds(
    sim.PerPeriod, laws(UNITS) | st.lists(laws(UNITS), min_size=1, max_size=3), TIMES
)
SHARES = st.sampled_from([1, 0.5, sim.Discrete([0, 1]), sim.Uniform(0.5, 1)])


@st.composite
def suppliers(draw, periodic, lead_times, spells):
    down = draw(st.none() | spells)
    return sim.Supplier(
        lead_time=draw(lead_times),
        order_cost=draw(st.sampled_from([0, 3])),
        unit_cost=2,
        discounts=draw(st.sampled_from([(), [(1, 1.5), (3, 1)]])),
        minimum=draw(st.none() | UNITS),
        multiple=draw(st.none() | UNITS),
        capacity=draw(st.none() | st.just(6)) if periodic else None,
        delivered=draw(SHARES),
        up=down and draw(spells),
        down=down,
    )


@st.composite
def open_systems(draw):
    """Systems with periods, suppliers, LIFO and rules. In a third, all happens at the reviews."""
    lost, shape = draw(st.booleans()), draw(st.sampled_from(["grid", "periods", "events"]))
    period, lives, spells = draw(st.none() | TIMES), TIMES, laws(TIMES)
    lead_times = st.just(0) | spells
    if shape == "grid":
        demand = draw(PERIODS)
        period, step = None, demand.period
        lives = st.sampled_from([step, 3 * step])
        spells = lives | st.just(sim.Discrete([step, 2 * step, 5 * step]))
        lead_times = st.just(0) | spells
        if draw(st.booleans()):
            other = sim.PerPeriod(draw(laws(UNITS)), step)
            regimes = sim.Regime(demand, draw(spells)), sim.Regime(other, step, draw(st.booleans()))
            demand = sim.Modulated(regimes)
    elif shape == "periods":
        demand = draw(sums(PERIODS | SIMPLE | modulated(PERIODS | SIMPLE))) + draw(PERIODS)
    else:
        demand = draw(DEMANDS)
    count = draw(st.integers(0, 2))
    source = suppliers(period or shape != "events", lead_times, spells)
    level = draw(st.integers(1, 4)) * draw(UNITS)
    settings = {"review_period": period, "reorder_point": 0.0}
    choices = [
        sim.MinMax(level, 2 * level, period),
        sim.FixedQuantity(level, level, period),
        rules.min_max(level, 3 * level, review_period=period),
        rules.ages(level, **settings),
        rules.remembers(level, **settings),
        *[rules.two_sources(level, **settings)] * (4 if count == 2 else 0),
    ]
    return sim.System(
        demand=demand,
        policy=draw(st.sampled_from(choices)),
        costs=sim.Costs(5, 1, 4, 2, 3, 0.5, 7, 1),
        shortage="lost" if lost else "backorder",
        shelf_life=draw(st.none() | lives),
        initial_stock=draw(st.none() | st.integers(0, 9)),
        overtaking=draw(st.booleans()),
        issue=draw(st.sampled_from(["fifo", "lifo"])),
        suppliers=[draw(source) for _ in range(count)],
        **({} if count else {"lead_time": draw(lead_times)}),
    )
