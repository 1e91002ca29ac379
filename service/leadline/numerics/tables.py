"""Tables that streams with the same array share, such as steering vectors, and the memory of such things."""

import gc
import sys
from collections.abc import Callable
from functools import lru_cache
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

Arguments = ParamSpec("Arguments")
Table = TypeVar("Table")

_CODE = (type, ModuleType, FunctionType, BuiltinFunctionType)
_caches: list[Any] = []


def shared(most: int) -> Callable[[Callable[Arguments, Table]], Callable[Arguments, Table]]:
    """Keep the `most` recently used results."""

    def decorate(make: Callable[Arguments, Table]) -> Callable[Arguments, Table]:
        _caches.append(cached := lru_cache(most)(make))
        return cast(Callable[Arguments, Table], cached)

    return decorate


def shared_bytes() -> int:
    return held_bytes(_caches)


def forget_shared() -> None:
    for cached in _caches:
        cached.cache_clear()


def held_bytes(owner: object) -> int:
    """The size of all the data that can be reached from `owner`."""
    total, seen, waiting = 0, set(), [owner]
    while waiting:
        if id(item := waiting.pop()) not in seen and not isinstance(item, _CODE):
            seen.add(id(item))
            total += sys.getsizeof(item)
            if not isinstance(item, np.ndarray):
                waiting += gc.get_referents(item)
            elif isinstance(item.base, np.ndarray):
                waiting.append(item.base)
            elif item.base is not None:  # a kernel or a message owns its memory
                total += item.nbytes
    return total
