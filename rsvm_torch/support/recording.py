"""Record CUDA graphs, whose independent parts may run side by side."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import torch
from torch import Tensor

Result = TypeVar("Result")

# Torch hands out each priority's 32 streams in turn, and a recording takes in whatever is sent to
# its streams. The user's own have the priority 0 or -1.
PRIORITY = -2
BRANCHES = 16

_recording = threading.Lock()
_choosing_library = threading.Lock()


class Recorder:
    """Makes graphs for one ``stream``, which share their scratch memory."""

    def __init__(self, stream: torch.cuda.Stream) -> None:
        self._stream = stream
        self._pool: tuple[int, int] | None = None

    def record(self, call: Callable[[], Result]) -> tuple[Callable[[], None], Result]:
        """A function that repeats the kernels of ``call``, and the tensors that they fill."""
        graph = torch.cuda.CUDAGraph()
        side = _side_stream(self._stream)
        side.wait_stream(self._stream)
        with _recording, torch.cuda.stream(side):
            call()  # lets the libraries allocate their workspaces
            if self._pool is None:  # a recording can neither use cached memory nor free it
                torch.cuda.empty_cache()
            graph.capture_begin(self._pool, capture_error_mode="thread_local")
            try:
                result = call()
            finally:
                graph.capture_end()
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
    """A graph keeps using the cuBLAS workspace of the stream on which it was recorded."""
    return torch.cuda.Stream(stream.device, PRIORITY)


@cache
def _branches(device: torch.device) -> list[torch.cuda.Stream]:
    return [torch.cuda.Stream(device, PRIORITY) for _ in range(BRANCHES)]
