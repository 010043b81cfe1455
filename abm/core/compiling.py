"""Compile functions with numba, and keep the result on disk wherever that is possible."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """As `njit(cache=True)`, which refuses to work if it can write neither beside the source nor in the user's home."""

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, njit(cache=True, **options)(function))
        except RuntimeError:
            _warn_once()
            return cast(Function, njit(**options)(function))

    return decorate


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        "There is no folder in which to keep compiled code, so each start takes longer. "
        "Set the environment variable NUMBA_CACHE_DIR to a folder that you can write to.",
        stacklevel=3,
    )
