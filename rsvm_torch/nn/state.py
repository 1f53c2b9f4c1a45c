"""Running state: when it moves, how it begins, and how it is loaded."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Self, TypeVar

import torch
from torch import Tensor, nn
from torch.autograd.function import FunctionCtx

Tensors = tuple[Tensor, ...]
Function = TypeVar("Function", bound=Callable[..., object])


def in_transform() -> bool:
    """Whether a ``torch.func`` transform is running, in which no state may change."""
    return torch._C._are_functorch_transforms_active()


def is_vmapped(*values: object) -> bool:
    """Whether ``torch.func.vmap`` runs over one of the ``values``."""
    functorch = torch._C._functorch
    for value in values:
        while isinstance(value, Tensor) and functorch.is_functorch_wrapped_tensor(value):
            if functorch.is_batchedtensor(value):
                return True
            value = functorch.get_unwrapped(value)
    return False


def uncompiled(function: Function) -> Function:
    """``function``, kept out of a compiled graph. As a decorator, that would slow every import."""
    return torch.compiler.disable(function) if torch.compiler.is_compiling() else function


def without_autocast(features: Tensor) -> AbstractContextManager[object]:
    kind = features.device.type
    if torch.amp.is_autocast_available(kind):
        return torch.autocast(kind, enabled=False)
    return nullcontext()


class _Plain(torch.autograd.Function):
    """A function of constants. ``torch.func`` hands ``forward`` tensors that NumPy can read."""

    @staticmethod
    def forward(function: Callable[..., Tensors], *tensors: Tensor) -> Tensors:
        return function(*tensors)

    @staticmethod
    def setup_context(ctx: FunctionCtx, inputs: object, output: Tensors) -> None:
        ctx.mark_non_differentiable(*output)


def outside_transforms(function: Callable[..., Tensors]) -> Callable[..., Tensors]:
    """``function``, which takes no gradient, made safe to call under ``torch.func.grad``."""
    return partial(_Plain.apply, function) if in_transform() else function


def after_backward(output: Tensor, update: Callable[[], None]) -> None:
    """Call ``update`` when a backward pass through ``output`` has ended.

    Any earlier, activation checkpointing would recompute the forward pass from the new state.
    """
    if not in_transform():
        engine = torch.autograd.Variable._execution_engine
        output.register_hook(lambda _: engine.queue_callback(update))


def all_of(*tests: Tensor) -> Tensor:
    """Whether every entry of every tensor is true, without waiting for the device."""
    return torch.stack([test.all() for test in tests]).all()


class Stateful(nn.Module):
    """A module whose buffers stay usable, however it is built, cast or loaded."""

    steps: Tensor
    _step: int | None = None  # the buffer steps, on the host
    _was_meta = False  # so its buffers may hold whatever was in memory

    def _initial(self) -> dict[str, Tensor]:
        """The buffers of a new module that keep at least float32, whatever it is cast to."""
        raise NotImplementedError

    def _unsound(self) -> list[str]:
        """Those that training cannot have left as they are."""
        raise NotImplementedError

    def _register_state(self) -> None:
        dtype = torch.promote_types(torch.get_default_dtype(), torch.float32)
        for name, value in self._initial().items():
            if name not in self._buffers:
                self.register_buffer(name, value.to(dtype) if value.is_floating_point() else value)
        self._was_meta = self.steps.is_meta

    def _steps_so_far(self) -> int:
        """``steps``, for which a device is asked only once."""
        if self._step is None:
            self._step = int(self.steps)
        return self._step

    def _count_step(self) -> None:
        self.steps.add_(1)
        self._step = None if self._step is None else self._step + 1

    def train(self, mode: bool = True) -> Self:
        # Hugging Face's from_pretrained ends with eval(). Its Trainer calls train() in every step,
        # where a repair would wait for the device.
        if not (mode and self.training):
            self._require_undamaged()
            self._repair()
        return super().train(mode)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self._require_undamaged()
        before = {name: self.get_buffer(name) for name in self._initial()}
        super()._apply(fn, recurse)
        for name, old in before.items():
            new = self.get_buffer(name)
            if new.is_floating_point() and new.itemsize < 4:
                exact = new if old.is_meta else old
                setattr(self, name, exact.to(new.device, torch.float32))
        self._was_meta |= self.steps.is_meta
        self._repair()
        return self

    def _require_undamaged(self) -> None:
        """A repair would hide that what was learned is lost."""
        if not self._was_meta:
            self._require_finite(dict(self.named_buffers(recurse=False)))

    def _require_finite(self, state: Mapping[str, object]) -> None:
        for name, value in state.items():
            if type(value) is Tensor and not value.is_meta and not value.isfinite().all():
                kind = type(self).__name__
                raise ValueError(
                    f"The {kind}'s {name!r} holds NaN or infinity, so its state is damaged. Load "
                    f"an earlier checkpoint, or the state_dict of a new {kind} to start it afresh."
                )

    def _repair(self) -> None:
        """Buffers made on the meta device hold whatever was in memory, unless they were loaded."""
        if all(type(value) is Tensor and not value.is_meta for value in self.buffers()):
            self._step = None
            for name in self._unsound():
                setattr(self, name, self._initial()[name].to(self.get_buffer(name)))

    def _upgrade(self, state: dict[str, Tensor], prefix: str) -> None:
        """Run the migration of the entries under ``prefix``."""
        raise NotImplementedError

    def __setstate__(self, state: dict) -> None:
        super().__setstate__(state)
        self._step = None

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, metadata: dict[str, int], *others: object
    ) -> None:
        newest = type(self)._version
        if metadata.get("version", 1) > newest:
            raise ValueError(
                f"This {type(self).__name__}'s state has format version {metadata['version']}, and "
                f"this release reads up to {newest}. Upgrade rsvm-torch."
            )
        names = (prefix + name for name in self._buffers)
        self._require_finite({name: state_dict.get(name) for name in names})
        self._upgrade(state_dict, prefix)
        self._step = None
        super()._load_from_state_dict(state_dict, prefix, metadata, *others)
