"""How kernels are compiled: serial, free of the GIL, and cached where a folder allows it."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(
    function: _Function, *, fastmath: set[str] | bool = False, nogil: bool = True
) -> _Function:
    options = {"nogil": nogil, "error_model": "numpy", "fastmath": fastmath}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no cache folder is writable
        return cast(_Function, numba.njit(**options)(function))


def fused_kernel(function: _Function) -> _Function:
    """A kernel whose products and sums may be fused, at the price of their last bit."""
    return kernel(function, fastmath={"contract"})


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be taken in any order, which lets them be vectorised."""
    return kernel(function, fastmath={"contract", "reassoc"})


def brief_kernel(function: _Function) -> _Function:
    """A kernel that keeps the GIL, because to wait for it again would take longer."""
    return kernel(function, nogil=False)


def inlined(function: _Function) -> _Function:
    """A piece of a kernel, written out in it so that the whole can be vectorised."""
    return cast(_Function, numba.njit(inline="always")(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run. Loading from the cache fires no event."""

    given = False

    def on_start(self, compiling: Any) -> None:
        module = getattr(compiling.data["dispatcher"].py_func, "__module__", None) or ""
        if module.startswith("sim.") and not self.given:
            self.given = True
            logging.getLogger("undershoot").warning(
                "Compiling the simulation kernels: a few seconds, on the first run only."
            )

    def on_end(self, compiled: Any) -> None:
        pass


event.register("numba:compile", _Notice())
