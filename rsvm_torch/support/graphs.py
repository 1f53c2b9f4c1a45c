"""Replay a function's kernels as one CUDA graph, which spares the host hundreds of launches.

No GPU has run this yet, so it is off unless the environment has ``RSVM_CUDA_GRAPHS=1``.
"""

import os
import threading
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map

Result = TypeVar("Result")

SWITCH = "RSVM_CUDA_GRAPHS"
# Each keeps the memory of one call. These serve three functions, for a usual batch and a last one.
MOST_GRAPHS = 6

_lock = threading.Lock()


def replayed(function: Callable[..., Result], *arguments: Any) -> Result:
    """``function(*arguments)``, whose kernels must depend on the arguments' shapes alone.

    The arguments and the result are arrays, or tuples of them.
    """
    if os.environ.get(SWITCH) != "1":
        return function(*arguments)
    arrays = tree_leaves(arguments)
    if (stream := _cuda_stream(arrays[0])) is None:
        return function(*arguments)
    shapes = tuple((array.shape, array.dtype) for array in arrays)
    with _lock, torch.inference_mode(False), torch.no_grad():
        return _graph(function, shapes, stream).run(arguments)


class _Graph(Generic[Result]):
    """A graph reads and writes the very memory that it was recorded with."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self.function = function
        self.replay: Callable[[], None] | None = None

    def run(self, arguments: tuple[Any, ...]) -> Result:
        if self.replay is None:
            self.inputs = tree_map(Tensor.clone, arguments)
            device = tree_leaves(arguments)[0].device
            self.replay, self.result = _record(lambda: self.function(*self.inputs), device)
        torch._foreach_copy_(tree_leaves(self.inputs), tree_leaves(arguments))
        self.replay()
        return tree_map(Tensor.clone, self.result)


@lru_cache(MOST_GRAPHS)
def _graph(function: Callable[..., Result], shapes: Hashable, stream: Hashable) -> _Graph[Result]:
    """Two streams could run at once, and so cannot share a graph's memory."""
    return _Graph(function)


def _cuda_stream(array: object) -> Hashable | None:
    if isinstance(array, Tensor) and array.is_cuda:
        return torch.cuda.current_stream(array.device)
    return None


def _record(call: Callable[[], Result], device: torch.device) -> tuple[Callable[[], None], Result]:
    """A function that repeats the kernels of ``call``, and the tensors that they fill.

    It costs two calls. ``torch.cuda.graph`` would also empty the allocator's cache.
    """
    graph = torch.cuda.CUDAGraph()
    side = torch.cuda.Stream(device)
    side.wait_stream(torch.cuda.current_stream(device))
    library = torch.backends.cuda.preferred_linalg_library()
    torch.backends.cuda.preferred_linalg_library("cusolver")  # MAGMA cannot be recorded
    try:
        with torch.cuda.stream(side):
            call()  # lets the libraries allocate their workspaces
            graph.capture_begin(capture_error_mode="thread_local")
            try:
                result = call()
            finally:
                graph.capture_end()
    finally:
        torch.backends.cuda.preferred_linalg_library(library)
    torch.cuda.current_stream(device).wait_stream(side)
    return graph.replay, result
