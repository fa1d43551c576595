"""Limit the threads of BLAS while the package runs its own."""

import functools
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@functools.cache
def _blas(with_scipy: bool) -> Any:
    """Finding the libraries is slow, so it is cached, and redone once SciPy loads its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """BLAS has one thread count for the process, so the last user to leave restores it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiter: Any = None


_limit = _BlasLimit()


def _after_fork() -> None:
    _limit.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: tasks then neither oversubscribe nor round differently."""
    with _limit.lock:
        if _limit.users == 0:
            _limit.limiter = _blas("scipy.linalg" in sys.modules).limit(limits=1)
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if _limit.users == 0:
                _limit.limiter.restore_original_limits()
