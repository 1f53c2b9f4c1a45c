"""Replay a function's kernels as one CUDA graph, which spares the host hundreds of launches.

The kernels must depend on the shapes of the arguments alone. Arguments and results are pytrees:
tensors, constants, and tuples or registered classes that hold them.
"""

import os
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_leaves, tree_map_only, tree_unflatten

from rsvm_torch.support import recording

Result = TypeVar("Result")
State = TypeVar("State")

SWITCH = "RSVM_CUDA_GRAPHS"
MOST_SHAPES = 6  # a head takes five: its state, and a step and a solve for each of two batch sizes
# A shape is recorded once its launches have taken about as long as that does. So shapes that never
# come back, or that crowd each other out, cost little.
RECORDING_SECONDS = 0.1
MOST_BYTES = 2**27  # of the arguments, of which each graph keeps a copy


class Launcher:
    """Runs functions as they are."""

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """``function(*arguments)``."""
        return function(*arguments)

    def repeat(
        self,
        step: Callable[[Any, State], State],
        fixed: Any,
        state: State,
        is_last: Callable[[State], bool],
    ) -> State:
        """Step at least once, and until the state ``is_last``."""
        while not is_last(state := step(fixed, state)):
            pass
        return state


def can_record(like: object) -> bool:
    """Whether the device of the array ``like`` takes graphs, and they are not switched off."""
    return _is_free_to_record(like) and os.environ.get(SWITCH) != "0"


def launcher_for(like: Any, *work: Any) -> Launcher:
    """One for all ``work`` with these shapes and constants, on the device of ``like``."""
    if not can_record(like):
        return Launcher()
    leaves = tree_leaves(work)
    if sum(tensor.nbytes for tensor in _tensors(leaves)) > MOST_BYTES:
        return Launcher()
    is_deterministic = torch.are_deterministic_algorithms_enabled()
    with recording.lock:  # this may drop the graphs of another shape
        return _replayer(_stream_of(like), (_signature(leaves), is_deterministic))


class _Graph:
    """A function, with the ``arguments`` that it reads and the result that it fills."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = tree_map_only(Tensor, Tensor.clone, arguments)
        self.inputs = _tensors(tree_leaves(self.arguments))
        self.replay: Callable[[], None] | None = None
        self.seconds = 0.0  # that it ran unrecorded

    def launch(self) -> Any:
        """The arguments are built anew, since an object among them may cache what it computes."""
        return self.function(*tree_unflatten(*tree_flatten(self.arguments)))

    def record(self, recorder: recording.Recorder) -> None:
        self.replay, self.result = recorder.record(self.launch)

    def run(self) -> Any:
        if self.replay is not None:
            self.replay()
            return self.result
        start = time.perf_counter()
        result = self.launch()
        self.seconds += time.perf_counter() - start
        return result


class _Replayer(Launcher):
    """The graphs of one shape.

    A function runs on its graph's own copies from the start, so that recording changes no bit.
    The graphs share their scratch memory, so they take turns, and a result is copied out at once.
    """

    def __init__(self, stream: torch.cuda.Stream) -> None:
        self._recorder = recording.Recorder(stream)
        self._graphs: dict[Hashable, _Graph] = {}
        self._lock = threading.Lock()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        with self._lock, torch.inference_mode(False), torch.no_grad():
            return tree_map_only(Tensor, Tensor.clone, self._loaded(function, arguments).run())

    def repeat(
        self,
        step: Callable[[Any, State], State],
        fixed: Any,
        state: State,
        is_last: Callable[[State], bool],
    ) -> State:
        with self._lock, torch.inference_mode(False), torch.no_grad():
            graph = self._loaded(_step_in_place, (step, fixed, state))
            while not is_last(state := graph.run()):
                pass
            return tree_map_only(Tensor, Tensor.clone, state)

    def _loaded(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> _Graph:
        leaves = tree_leaves(arguments)
        key = function, _signature(leaves)
        if key not in self._graphs:
            self._graphs[key] = _Graph(function, arguments)
            return self._graphs[key]
        graph = self._graphs[key]
        if graph.replay is None and self._is_worth_recording():
            graph.record(self._recorder)
        _copy(graph.inputs, _tensors(leaves))
        return graph

    def _is_worth_recording(self) -> bool:
        return sum(graph.seconds for graph in self._graphs.values()) >= RECORDING_SECONDS


@lru_cache(MOST_SHAPES)
def _replayer(stream: torch.cuda.Stream, shapes: Hashable) -> _Replayer:
    """Two streams could run at once, and so cannot share a graph's memory."""
    return _Replayer(stream)


def _step_in_place(step: Callable[[Any, State], State], fixed: Any, state: State) -> State:
    _copy(tree_leaves(state), tree_leaves(step(fixed, state)))
    return state


def _copy(targets: Sequence[Tensor], sources: Sequence[Tensor]) -> None:
    """Torch copies many tensors in one kernel, if they have one type and each keeps its layout."""
    groups: dict[Hashable, tuple[list[Tensor], list[Tensor]]] = {}
    for target, source in zip(targets, sources, strict=True):
        to, of = groups.setdefault((target.dtype, target.stride() == source.stride()), ([], []))
        to.append(target)
        of.append(source)
    for to, of in groups.values():
        torch._foreach_copy_(to, of)


def _signature(leaves: Sequence[Any]) -> Hashable:
    return tuple((leaf.shape, leaf.dtype) if isinstance(leaf, Tensor) else leaf for leaf in leaves)


def _tensors(leaves: Sequence[Any]) -> list[Tensor]:
    return [leaf for leaf in leaves if isinstance(leaf, Tensor)]


def _is_free_to_record(like: object) -> bool:
    """Not with AMD's libraries or another allocator, nor within a recording of the caller's."""
    if not (isinstance(like, Tensor) and like.is_cuda and torch.version.cuda):
        return False
    has_pools = torch.cuda.get_allocator_backend() == "native"
    return has_pools and not torch.cuda.is_current_stream_capturing()


def _stream_of(like: Tensor) -> torch.cuda.Stream:
    return torch.cuda.current_stream(like.device)
