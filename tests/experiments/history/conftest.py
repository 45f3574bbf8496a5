import numpy as np
import pandas as pd
import pytest


def _sales(rng, kind, periods):
    if kind == "gamma":
        mean, cv = rng.lognormal(1.5, 0.5), rng.uniform(0.3, 1.2)
        return np.arange(periods), rng.gamma(cv**-2, mean * cv**2, periods)
    rate, size = rng.lognormal(-1, 0.5), 1 + rng.lognormal(1, 0.6)
    shape = {"poisson": 1, "regular": 8, "bursty": 0.3}[kind]
    times = np.cumsum(rng.gamma(shape, 1 / (rate * shape), int(3 * rate * periods) + 200))
    times = times[times > 30 / rate] - 30 / rate
    times = times[times < periods]
    return times, rng.geometric(1 / size, len(times))


@pytest.fixture(scope="session")
def generate():
    """Histories drawn with NumPy alone, as single sales or as totals by period."""

    def generate(kind, items, periods, *, timed=False, seed=0):
        rng, frames = np.random.default_rng(seed), []
        for item in range(items):
            times, sizes = _sales(rng, kind, periods)
            if not timed:
                times, sizes = np.arange(periods), np.bincount(times.astype(int), sizes, periods)
            frames.append(pd.DataFrame({"item": f"{kind}{item}", "time": times, "quantity": sizes}))
        return pd.concat(frames, ignore_index=True).astype({"quantity": float})

    return generate


@pytest.fixture(scope="session")
def totals():
    """A history from each item's totals by period."""

    def totals(**items):
        frames = (
            pd.DataFrame({"item": item, "time": range(len(values)), "quantity": values})
            for item, values in items.items()
        )
        return pd.concat(frames, ignore_index=True).astype({"quantity": float})

    return totals
