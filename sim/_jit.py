"""How kernels are compiled: serial, free of the GIL, and cached where a folder allows it."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from sim._cache import cache_for

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, **options: Any) -> _Function:
    usual = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**usual | options)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        compiled._cache = cache_for(function)
    return cast(_Function, compiled)


def step(function: _Function) -> _Function:
    """A piece of a kernel that is compiled once, and that LLVM inlines. Only kernels call it."""
    return kernel(function, forceinline=True, no_cpython_wrapper=True)


def fused_step(function: _Function) -> _Function:
    """A ``step`` whose products and sums may be fused."""
    return kernel(function, forceinline=True, no_cpython_wrapper=True, fastmath={"contract"})


def inner_kernel(function: _Function) -> _Function:
    """A kernel that only kernels call, and seldom, so that it is not written out in them."""
    return kernel(function, no_cpython_wrapper=True)


def fused_kernel(function: _Function) -> _Function:
    """A kernel whose products and sums may be fused, at the price of their last bit."""
    return kernel(function, fastmath={"contract"})


def lean_kernel(function: _Function) -> _Function:
    """A ``fused_kernel`` that makes and returns no array.

    It counts no references to arrays, so it compiles sooner, and its branches run quicker.
    """
    return kernel(function, fastmath={"contract"}, _nrt=False)


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be taken in any order, which lets them be vectorised."""
    return kernel(function, fastmath={"contract", "reassoc"})


def brief_kernel(function: _Function) -> _Function:
    """A kernel that keeps the GIL, because to wait for it again would take longer."""
    return kernel(function, nogil=False)


def inlined(function: _Function) -> _Function:
    """A piece of a kernel, written out in it so that the whole can be vectorised."""
    return cast(_Function, numba.njit(inline="always")(function))
