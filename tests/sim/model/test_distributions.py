import dataclasses
import math

import numpy as np
import pytest
from scipy import integrate, stats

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


@pytest.mark.parametrize("sd", [0.2, 1, 4, 60])
def test_a_normal_law_has_the_moments_given(sd):
    law = sim.Normal(2, sd)
    first = integrate.quad(law.sf, 0, law.quantile(1 - 1e-15))[0]
    second = integrate.quad(lambda y: 2 * y * law.sf(y), 0, law.quantile(1 - 1e-15))[0]
    assert (first, second - first**2) == pytest.approx((2, sd**2))
    draws = law.sample(np.random.default_rng(1), 200_000)
    assert draws.mean() == pytest.approx(2, abs=4.5 * sd / math.sqrt(len(draws)))
    none = float(law.cdf(0))
    assert (draws == 0).mean() == pytest.approx(none, abs=4.5 * math.sqrt(none / len(draws)))


@pytest.mark.parametrize(
    "kind", [sim.Gamma, sim.Lognormal, sim.Weibull, sim.Normal, sim.NegativeBinomial]
)
def test_a_law_keeps_whichever_of_cv_and_sd_was_given(kind):
    law = kind(10, sd=5)
    assert law == kind(10, cv=0.5) == as_distribution(law.to_dict())
    assert law.to_dict() == {"kind": kind.kind, "mean": 10, "sd": 5}
    assert (law.replace(mean=20).sd, law.replace(cv=2).sd) == (5, 20)
    assert dataclasses.replace(kind(10, cv=0.5), mean=20).sd == 10


@pytest.mark.parametrize(
    ("size", "field"),
    [
        ({"kind": "gamma", "mean": 5, "cv": 1, "sd": 5}, "sd"),
        ({"kind": "weibull", "mean": 5}, "cv"),
        ({"kind": "normal", "mean": 5, "sd": 1e-9}, "sd"),
        ({"kind": "normal", "mean": 5}, "sd"),
        ({"kind": "normal", "mean": 5, "cv": 1, "sd": 5}, "sd"),
        ({"kind": "negative_binomial", "mean": 5, "cv": 0.1}, "cv"),
        ({"kind": "negative_binomial", "mean": 5, "sd": 2}, "sd"),
        ({"kind": "negative_binomial", "mean": 5, "sd": 1e9}, "sd"),
    ],
)
def test_a_bad_spread_is_named(size, field):
    with pytest.raises(sim.ModelError) as error:
        sim.System({"kind": "per_period", "size": size})
    assert error.value.field == f"demand.size.{field}"


def own_law(**methods):
    return type("Own", (sim.Distribution,), methods)()


@pytest.mark.parametrize("theirs", [stats.weibull_min(0.7), stats.lomax(3.5, scale=5)], ids="wp")
@pytest.mark.parametrize("method", ["cdf", "sf", "quantile"])
def test_a_law_of_your_own_needs_one_public_function(theirs, method):
    law = own_law(**{method: staticmethod(getattr(theirs, method.replace("quantile", "ppf")))})
    assert (law.mean, law.variance) == pytest.approx((theirs.mean(), theirs.var()), rel=1e-6)
    assert law.cdf([-1, 0.3, 9]) == pytest.approx(theirs.cdf([-1, 0.3, 9]))
    assert law.pdf([0.3, 9]) == pytest.approx(theirs.pdf([0.3, 9]))
    assert law.quantile([0.1, 0.99]) == pytest.approx(theirs.ppf([0.1, 0.99]))
    assert law.excess(2.0) == pytest.approx(theirs.expect(lambda y: y - 2, lb=2))


def test_a_law_of_your_own_may_be_discrete_or_heavy():
    dice = own_law(atoms=([1, 2, 6], [0.5, 0.25, 0.25]))
    assert (dice.mean, dice.step, dice.support, dice.cdf(2)) == (2.5, 1, (1, 6), 0.75)
    heavy = own_law(sf=staticmethod(stats.pareto(1.5).sf))
    assert (heavy.mean, heavy.variance) == (pytest.approx(3), math.inf)
    with pytest.raises(sim.ModelError, match="size: should have a finite mean"):
        sim.CompoundPoisson(1, own_law(sf=staticmethod(stats.pareto(0.9).sf)))
    with pytest.raises(sim.ModelError, match="size: Own needs one of the methods cdf"):
        sim.CompoundPoisson(1, own_law())


def test_plain_classes_with_different_parameters_are_different_laws():
    class Even(sim.Distribution):
        def __init__(self, high):
            self.high = high

        def quantile(self, probability):
            return self.high * np.asarray(probability)

    assert Even(2) != Even(4)
    assert Even(4).mean == pytest.approx(2)


def test_a_law_of_your_own_may_take_one_number_at_a_time():
    law = own_law(cdf=lambda self, x: 1 - math.exp(-x / 10) if x > 0 else 0.0)
    assert law.quantile([0.5, 0.9]) == pytest.approx(stats.expon(scale=10).ppf([0.5, 0.9]))


def test_atoms_of_your_own_come_in_any_order():
    law = own_law(atoms=property(lambda self: ([6, 1, 20, 1], [0.25, 0.25, 0.25, 0.25])))
    assert [each.tolist() for each in law.atoms] == [[1, 6, 20], [0.5, 0.25, 0.25]]


@pytest.mark.parametrize(
    ("methods", "name"),
    [
        ({"quantile": staticmethod(stats.norm(3, 4).ppf)}, "quantile"),
        ({"sample": lambda self, rng, count: rng.normal(3, 1, count)}, "sample"),
        ({"sample": lambda self, rng, count: rng.random()}, "sample"),
        ({"sample": lambda self, rng, count: np.full(count, math.nan)}, "sample"),
        ({"atoms": ([-1, 2], [0.5, 0.5])}, "atoms"),
        ({"atoms": ([1, 2], [0.5, 0.6])}, "atoms"),
    ],
)
def test_a_law_of_your_own_that_leaves_the_half_line_is_refused(methods, name):
    law = own_law(cdf=staticmethod(stats.norm(3, 1).cdf), **methods)
    with pytest.raises(sim.ModelError, match=f"Own.{name}"):
        sim.CompoundPoisson(1, law).size.sample(np.random.default_rng(1), 100_000)


@pytest.mark.parametrize(
    ("cdf", "mean"),
    [
        (lambda self, x: (x / 6) ** 2, 4),
        (lambda self, x: 1 - (2 / x) ** 3, 3),
        (lambda self, x: x**4 / (1 + x**4), stats.fisk(4).mean()),
    ],
    ids=["unclipped", "pareto", "overflowing"],
)
def test_a_cdf_of_your_own_need_only_hold_on_its_support(cdf, mean):
    law = own_law(cdf=cdf)
    assert (law.mean, law.cdf(-1)) == pytest.approx((mean, 0), rel=1e-6)
