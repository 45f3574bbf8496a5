"""Random systems of every kind, for property tests."""

from hypothesis import strategies as st

import sim
from sim.runs import Runner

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
    return Runner(system, policies, **options).run(lambda sample: 0.0).totals
