from collections import Counter

import pytest

from benchmarks.random_systems import FAMILIES, WANTED, study


@pytest.mark.slow
def test_simulation_upholds_one_random_system_of_each_family():
    outcomes = list(study(range(len(FAMILIES)), seed=1, workers=1, tolerance=0.03, max_demands=4e6))
    verdicts = Counter(verdict for _, _, claims in outcomes for verdict in claims.values())
    assert not verdicts["refuted"], outcomes
    assert verdicts["confirmed"] >= WANTED * verdicts.total(), outcomes
