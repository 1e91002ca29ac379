"""Compiled kernels on disk. Numba would read them only from a folder that it can also write."""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, runtime

_NUMERICS = Path(__file__).parent.parent
_COMPLETE = "complete"
_numba: Any = numba
_caching: Any = caching
_runtime: Any = runtime


def _fingerprint() -> str:
    """Numba notices a change to a kernel's own file only, not to the files that it calls into.
    So kernels take their steps and constants only from files that are hashed here.
    """
    cpu = f"{binding.get_host_cpu_name()} {binding.get_host_cpu_features().flatten()}"
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {cpu}".encode())
    for path in sorted(_NUMERICS.rglob("*.py")):
        source = path.read_bytes()
        if path.parent.name == "simd" or b"simd.compiling import" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


def _can_write(folder: Path) -> bool:
    """Not by `tempfile`, which on Windows tries a forbidden folder for hours."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / f"probe-{os.getpid()}").touch()
        probe.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _folders() -> tuple[list[Path], Path | None]:
    """Of NUMBA_CACHE_DIR, the package and the home: the first that holds every kernel or can be written,
    and the read-only ones before it, which may hold some.
    """
    users = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    name, read_only = f"leadline-kernels-{_fingerprint()}", list[Path]()
    for parent in filter(None, (_numba.config.CACHE_DIR, _NUMERICS.parent / "__pycache__", users)):
        if os.access((folder := Path(parent, name)) / _COMPLETE, os.R_OK) or _can_write(folder):
            return read_only, folder
        read_only += [folder] * os.access(folder, os.R_OK)
    return read_only, None


_READ_ONLY, FOLDER = _folders()
IS_USABLE = bool(_READ_ONLY or FOLDER)


def is_complete() -> bool:
    return FOLDER is not None and os.path.exists(FOLDER / _COMPLETE)


def mark_complete() -> None:
    if FOLDER and not is_complete():
        with suppress(OSError):
            (FOLDER / _COMPLETE).touch()


class _Locator:
    """Tells numba where one kernel is kept. The folder's name already stands for the source."""

    def __init__(self, function: Any) -> None:
        module, index = function.__module__.removeprefix("leadline.numerics."), f"*.{function.__name__}-*.nbi"
        holding = (folder for folder in _READ_ONLY if any((folder / module).glob(index)))
        self._path = os.path.join(next(holding, FOLDER) or _READ_ONLY[0], module)

    @classmethod
    def from_function(cls, function: Any, path: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return self._path

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"


class _Results(_caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class KernelCache(_caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Results

    def load_overload(self, signature: Any, context: Any) -> Any:
        """As numba's, which first spends a quarter of a second on tables that only compiling needs."""
        _runtime.rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # a read-only or full disk costs only the next start's time
            super().save_overload(signature, result)
