"""Record CUDA graphs, whose independent parts may run side by side."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import torch
from torch import Tensor

Result = TypeVar("Result")

# Torch hands out each priority's 32 streams in turn, and a recording takes in whatever is sent to
# its streams. The user's own have the priority 0 or -1.
PRIORITY = -2
BRANCHES = 16

lock = threading.Lock()  # while one graph is recorded, no other may be recorded or dropped
_choosing_library = threading.Lock()


class Recorder:
    """Makes graphs for one ``stream``, which share their scratch memory."""

    def __init__(self, stream: torch.cuda.Stream) -> None:
        self._stream = stream
        self._pool: Any = None

    def record(self, call: Callable[[], Result]) -> tuple[Callable[[], None], Result]:
        """A function that repeats the kernels of ``call``, and the tensors that they fill."""
        with torch.cuda.device(self._stream.device):  # start this thread's libraries
            _use_cublas()
            call()
        side = _side_stream(self._stream)
        with lock, torch.cuda.stream(side):
            side.wait_stream(self._stream)
            if self._pool is None:  # a recording can neither use cached memory nor free it
                torch.cuda.empty_cache()
            with _lasting_workspace(side):
                graph, result = _captured(call, self._pool)
            self._stream.wait_stream(side)
        self._pool = graph.pool()
        return graph.replay, result


def side_by_side(function: Callable[..., Result], *batches: Sequence[Tensor]) -> list[Result]:
    """``map(function, *batches)``. In a recording the calls are branches, which run at once."""
    first = batches[0][0]
    count = len(batches[0])
    if count == 1 or not (first.is_cuda and torch.cuda.is_current_stream_capturing()):
        return list(map(function, *batches))
    trunk = torch.cuda.current_stream(first.device)
    branches = _branches(first.device)[:count]
    results = []
    for i, arguments in enumerate(zip(*batches, strict=True)):
        branch = branches[i % BRANCHES]
        branch.wait_stream(trunk)
        with torch.cuda.stream(branch):
            results.append(function(*arguments))
    for branch in branches:
        trunk.wait_stream(branch)
    return results


@contextmanager
def without_magma(like: Tensor) -> Iterator[None]:
    """Torch may give a batch's LU to MAGMA, which waits for the device and cannot be recorded."""
    if not (like.is_cuda and torch.version.cuda):
        yield
        return
    with _choosing_library:
        library = torch.backends.cuda.preferred_linalg_library()
        _spend_the_warning()
        torch.backends.cuda.preferred_linalg_library("cusolver")
        try:
            yield
        finally:
            torch.backends.cuda.preferred_linalg_library(library)


def _captured(call: Callable[[], Result], pool: Any) -> tuple[torch.cuda.CUDAGraph, Result]:
    graph = torch.cuda.CUDAGraph()
    graph.capture_begin(pool, capture_error_mode="thread_local")
    try:
        return graph, call()
    finally:
        graph.capture_end()


@contextmanager
def _lasting_workspace(side: torch.cuda.Stream) -> Iterator[None]:
    """Have cuBLAS take its workspace from a pool that is never freed, and holds nothing else.

    A graph goes on writing to the workspace that it was recorded with. But torch frees that when
    any graph of the same stream is dropped, and so does Lightning when a run ends.
    """
    holder = _captured(_use_cublas, _pool_holder(side).pool())
    yield
    del holder


@cache
def _pool_holder(side: torch.cuda.Stream) -> torch.cuda.CUDAGraph:
    return _captured(_use_cublas, None)[0]


def _use_cublas() -> None:
    torch.cuda.current_blas_handle()
    matrix = torch.ones(2, 2, dtype=torch.float64, device="cuda")
    matrix.mm(matrix)  # in case torch prefers cuBLASLt


@cache
def _spend_the_warning() -> None:
    """The first choice of a library prints a warning. Only within an operation can it be caught."""

    def choose(value: float) -> float:
        torch.backends.cuda.preferred_linalg_library("cusolver")
        return value

    with warnings.catch_warnings(action="ignore"):
        torch.zeros(1, device="cpu").apply_(choose)


@cache
def _side_stream(stream: torch.cuda.Stream) -> torch.cuda.Stream:
    """Graphs that may run at once must not share a cuBLAS workspace, and each stream has one."""
    return torch.cuda.Stream(stream.device, PRIORITY)


@cache
def _branches(device: torch.device) -> list[torch.cuda.Stream]:
    return [torch.cuda.Stream(device, PRIORITY) for _ in range(BRANCHES)]
