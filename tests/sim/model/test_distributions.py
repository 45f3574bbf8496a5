import math

import numpy as np
import pytest
from scipy import stats

import sim
from sim.model import as_distribution, common_step

_SIGMA = math.sqrt(math.log(1 + 1.5**2))
PAIRS = [
    (sim.Exponential(3), stats.expon(scale=3)),
    (sim.Gamma(3, 2), stats.gamma(0.25, scale=12)),
    (sim.Lognormal(3, 1.5), stats.lognorm(_SIGMA, scale=3 * math.exp(-(_SIGMA**2) / 2))),
    (sim.Weibull(2, math.sqrt(5)), stats.weibull_min(0.5)),
    (sim.Uniform(1, 4), stats.uniform(1, 3)),
    (sim.Poisson(2.5), stats.poisson(2.5)),
    (sim.Gamma(3, sd=6), stats.gamma(0.25, scale=12)),
    (sim.Normal(30, 2), stats.norm(30, 2)),
    (sim.NegativeBinomial(4.5, math.sqrt(11.25)), stats.nbinom(3, 0.4)),
    (sim.NegativeBinomial(5, math.sqrt(30)), stats.geom(1 / 6, loc=-1)),
    (sim.NegativeBinomial(3, math.sqrt(3)), stats.poisson(3)),
    (sim.Geometric(4), stats.geom(0.25)),
    (sim.Discrete([5, 1, 2, 1]), stats.rv_discrete(values=([1, 2, 5], [0.5, 0.25, 0.25]))),
    *((as_distribution(law), law) for law in (stats.pareto(4.5), stats.nbinom(3, 0.4))),
    (as_distribution(stats.Uniform(a=1, b=4)), stats.uniform(1, 3)),
]


@pytest.mark.parametrize("ours, theirs", PAIRS, ids=lambda law: type(law).__name__)
def test_a_law_matches_scipy(ours, theirs):
    points = np.array([-1, 0.3, 1, 2, 3.5, 9])
    assert ours.cdf(points) == pytest.approx(theirs.cdf(points), abs=1e-12)
    assert ours.quantile([0.1, 0.6, 0.99]) == pytest.approx(theirs.ppf([0.1, 0.6, 0.99]))
    assert (ours.mean, ours.variance) == pytest.approx((theirs.mean(), theirs.var()))
    assert ours.moment(3) == pytest.approx(theirs.moment(3))
    if ours.atoms is None:
        assert ours.pdf(points) == pytest.approx(theirs.pdf(points))
    for order in (1, 2):
        expected = theirs.expect(lambda y, k=order: (y - 2.0) ** k, lb=2)
        assert ours.excess(2.0, order) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("ours, theirs", PAIRS, ids=lambda law: type(law).__name__)
def test_a_sampler_matches_its_law(ours, theirs):
    count = 400_000
    draws = np.sort(ours.sample(np.random.default_rng(1), count))
    points = theirs.ppf(np.linspace(0.02, 0.98, 25))
    shares = theirs.cdf(points)
    found = np.searchsorted(draws, points, side="right") / count
    assert np.all(np.abs(found - shares) <= 4.5 * np.sqrt(shares * (1 - shares) / count) + 1e-12)
    assert draws.mean() == pytest.approx(theirs.mean(), abs=4.5 * theirs.std() / math.sqrt(count))


def test_moments_that_do_not_exist_are_infinite():
    assert as_distribution(stats.pareto(1.5)).variance == math.inf
    assert as_distribution(stats.pareto(2.5)).moment(3) == math.inf


@pytest.mark.parametrize(
    "values, step",
    [([0.1, 0.7, 2.3], 0.1), ([6, 15], 3), ([1 / 3, 0.5], 1 / 6), ([1, math.sqrt(2)], None)],
)
def test_common_step(values, step):
    assert common_step(values) == pytest.approx(step)


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson(2, loc=0.5),
        stats.truncnorm(-100 / 11, math.inf, 100, 11),
        stats.truncate(stats.Normal(mu=3, sigma=2), lb=0),
        stats.exp(stats.Normal()),
    ],
    ids=range(4),
)
def test_awkward_scipy_laws_are_sampled_as_they_are(law):
    draws = as_distribution(law).sample(np.random.default_rng(1), 20_000)
    assert draws.mean() == pytest.approx(law.mean(), abs=4.5 * draws.std() / math.sqrt(20_000))
