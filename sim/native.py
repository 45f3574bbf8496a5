"""What the project's other packages need to compile a loop, and to ask a rule from inside it.

Importing this loads numba. It holds no engine, and its names may change.
"""

from sim._jit import kernel as kernel
from sim._jit import step as step
from sim._jit import summing_kernel as summing_kernel
from sim.policies._frame import BATCH as BATCH
from sim.policies._frame import FRAME as FRAME
from sim.policies._frame import ORDER as ORDER
from sim.policies._frame import grid_of as grid_of
from sim.policies._pointers import ask as ask
from sim.policies._pointers import batch_at as batch_at
from sim.policies._pointers import floats_at as floats_at
from sim.policies._pointers import order_at as order_at

__all__: list[str] = []
