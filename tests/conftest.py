from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Hypothesis also draws constants from whichever of our modules are loaded. Its examples would then
# hang on which tests a worker happened to run first.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants
