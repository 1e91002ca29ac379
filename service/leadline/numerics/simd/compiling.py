"""Compiling kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from leadline.numerics.simd import cache

Function = TypeVar("Function", bound=Callable[..., Any])

_numba: Any = numba
# Everything but the assumption that no value is NaN or infinite, which the packing kernel must test.
_OPTIONS = {
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk if there is a folder for that."""
    compiled = _numba.njit(nogil=True, **_OPTIONS)(function)
    if cache.IS_USABLE:
        compiled._cache = cache.KernelCache(function)
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """A part of a kernel, which Python never calls."""
    return cast(Function, _numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A step within a hot loop. It allocates nothing, so it needs no reference counting."""
    options = {"no_cpython_wrapper": True, "forceinline": True, "_nrt": False, **_OPTIONS}
    return cast(Function, _numba.njit(**options)(function))
