"""Run the problems of a batch side by side, with BLAS kept to one thread."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads slow small matrices down. The setting is global, so its users are counted."""
    global _users
    with _lock:
        if _users == 0:
            _limit.enter_context(_blas().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()


def in_threads(work: Callable[[int], Result], count: int, n_threads: int) -> list[Result]:
    """``work(i)`` for each ``i``, on this thread and ``n_threads - 1`` others.

    After an error or Ctrl-C, only the calls that are already running finish.
    """
    results: dict[int, Result] = {}
    waiting, stop = iter(range(count)), threading.Event()

    def drain() -> None:
        try:
            while not stop.is_set() and (position := next(waiting, None)) is not None:
                results[position] = work(position)
        finally:
            stop.set()

    with ThreadPoolExecutor(n_threads) as pool:
        helpers = [pool.submit(drain) for _ in range(min(n_threads, count) - 1)]
        drain()
        for helper in helpers:
            helper.result()
    return [results[position] for position in range(count)]
