"""Paths, engines and statistics put together. For the project's own packages, not for users."""

from sim.runs._runner import Runner as Runner
from sim.runs._runner import default_budget as default_budget
from sim.runs._sample import Sample as Sample
