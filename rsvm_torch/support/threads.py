"""Keep BLAS to one thread on small matrices, where its threads cost more than they save."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

LEAST_THREADED_COST = 3e7  # of a product with X, in flops

_lock = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def threads_for(cost: float) -> AbstractContextManager[None]:
    """As many BLAS threads as suit products of this ``cost``."""
    return one_blas_thread() if cost < LEAST_THREADED_COST else nullcontext()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is global, and only the thread that changed it can be sure to restore it.

    So a solve that overlaps another leaves it alone.
    """
    if not _lock.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _lock.release()
