"""Compiling kernels with numba, and keeping them on disk."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding

Function = TypeVar("Function", bound=Callable[..., Any])

_NUMERICS = Path(__file__).parent.parent
_PACKAGE = _NUMERICS.parent
_numba: Any = numba
# Everything but the assumption that no value is NaN or infinite, which the packing kernel must test.
_OPTIONS = {
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def _fingerprint() -> str:
    """Numba notices a change to a kernel's own file only, not to the files that it calls into.
    So kernels take their steps and constants only from files that are hashed here.
    """
    digest = hashlib.sha256(
        f"{sys.version} {numba.__version__} {binding.get_host_cpu_name()} {_PACKAGE}".encode()
    )
    for path in sorted(_NUMERICS.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "simd" or b"simd.compiling import" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


def _cache_folder() -> Path | None:
    """The first that can be written of NUMBA_CACHE_DIR, the package's own folder and the user's cache."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = f"leadline-kernels-{_fingerprint()}"
    for parent in filter(None, (_numba.config.CACHE_DIR, _PACKAGE / "__pycache__", user_cache)):
        folder = Path(parent, name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


CACHE_FOLDER = _cache_folder()


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache on disk if any folder can be written."""
    users_folder = _numba.config.CACHE_DIR
    _numba.config.CACHE_DIR = str(CACHE_FOLDER)  # read once, when the function is decorated
    try:
        return cast(Function, _numba.njit(nogil=True, cache=CACHE_FOLDER is not None, **_OPTIONS)(function))
    finally:
        _numba.config.CACHE_DIR = users_folder


def step(function: Function) -> Function:
    """A part of a kernel, which Python never calls."""
    return cast(Function, _numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A step within a hot loop. It allocates nothing, so it needs no reference counting."""
    options = {"no_cpython_wrapper": True, "forceinline": True, "_nrt": False, **_OPTIONS}
    return cast(Function, _numba.njit(**options)(function))
