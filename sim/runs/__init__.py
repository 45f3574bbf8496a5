"""Paths, engines and statistics put together. For the project's own packages, not for users."""

from sim.runs._engines import check_engine as check_engine
from sim.runs._executors import Remote as Remote
from sim.runs._executors import WorkersLost as WorkersLost
from sim.runs._executors import connected as connected
from sim.runs._job import default_budget as default_budget
from sim.runs._options import Confidence as Confidence
from sim.runs._options import check_model as check_model
from sim.runs._options import check_seed as check_seed
from sim.runs._options import check_system as check_system
from sim.runs._options import main_metric as main_metric
from sim.runs._options import systems_of as systems_of
from sim.runs._precision import Precision as Precision
from sim.runs._precision import check_precision as check_precision
from sim.runs._runner import Runner as Runner
from sim.runs._sample import Sample as Sample
from sim.stats._estimate import rounded as rounded
