"""Replay a function's kernels as one CUDA graph, which spares the host hundreds of launches.

The kernels must depend on the shapes of the arguments alone. Arguments and results are pytrees:
tensors, constants, and tuples or registered classes that hold them.
"""

import os
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_leaves, tree_map_only, tree_unflatten

from rsvm_torch.support.recording import Recorder

Result = TypeVar("Result")
State = TypeVar("State")

SWITCH = "RSVM_CUDA_GRAPHS"
MOST_SHAPES = 4  # the usual batch and the last one, of training and of validation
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


def launcher_for(like: object, *work: Any) -> Launcher:
    """One for all ``work`` with these shapes and constants, on the device of ``like``."""
    if (stream := _cuda_stream(like)) is None or os.environ.get(SWITCH) == "0":
        return Launcher()
    leaves = tree_leaves(work)
    if sum(tensor.nbytes for tensor in _tensors(leaves)) > MOST_BYTES:
        return Launcher()
    is_deterministic = torch.are_deterministic_algorithms_enabled()
    return _replayer(stream, (_signature(leaves), is_deterministic))


class _Graph:
    """A function, with the ``arguments`` that it reads and the result that it fills."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function = function
        self.arguments = tree_map_only(Tensor, Tensor.clone, arguments)
        self.inputs = _tensors(tree_leaves(self.arguments))
        self.replay: Callable[[], None] | None = None

    def launch(self) -> Any:
        """The arguments are built anew, since an object among them may cache what it computes."""
        return self.function(*tree_unflatten(*tree_flatten(self.arguments)))

    def record(self, recorder: Recorder) -> None:
        self.replay, self.result = recorder.record(self.launch)

    def run(self) -> Any:
        if self.replay is None:
            return self.launch()
        self.replay()
        return self.result


class _Replayer(Launcher):
    """Records a function when it comes back, so that a shape which never does costs nothing.

    The first use runs on the graph's own copies too, and so gives the same result to the last bit.
    The graphs share their scratch memory, so they take turns, and a result is copied out at once.
    """

    def __init__(self, stream: torch.cuda.Stream) -> None:
        self._recorder = Recorder(stream)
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
        if graph.replay is None:
            graph.record(self._recorder)
        _copy(graph.inputs, _tensors(leaves))
        return graph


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


def _cuda_stream(array: object) -> torch.cuda.Stream | None:
    """AMD's GPUs also go by the name of CUDA, but have other libraries."""
    if isinstance(array, Tensor) and array.is_cuda and torch.version.cuda:
        return torch.cuda.current_stream(array.device)
    return None
