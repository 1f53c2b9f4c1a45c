"""Find the inputs and the target in a batch, and hand the inputs to a backbone."""

import inspect
from collections.abc import Mapping
from typing import Protocol, TypeAlias

import torch
from torch import Tensor, nn

from rsvm_torch.nn.head import ConicSVMHead
from rsvm_torch.support.devices import checks_later, sent

Batch: TypeAlias = object  # whatever a loader yields
Inputs: TypeAlias = object  # whatever a backbone takes

TARGET_KEYS = ("target", "targets", "label", "labels", "y")
INPUT_KEYS = ("inputs", "input", "x", "X", "image", "images", "pixel_values", "features", "data")
BOOKKEEPING = ("id", "idx", "index", "indices", "weight", "weights")  # how such names end
EXPECTED = (
    "A batch must be (inputs, target, ...), or a dict with the target under one of "
    f"{', '.join(map(repr, TARGET_KEYS))}; the target holds for each row a class index, or the "
    "classes' probabilities. For any other batch, override ConicSVMModule.unpack_batch."
)


class Unpacker(Protocol):
    """A module that reads batches for its head."""

    head: ConicSVMHead

    def unpack_batch(self, batch: Batch) -> tuple[Inputs, object]: ...


def unpack(batch: Batch, backbone: nn.Module) -> tuple[Inputs, object]:
    """The inputs, and the target or ``None``, as ``ConicSVMModule.unpack_batch`` describes."""
    if isinstance(batch, tuple | list) and batch:
        return batch[0], batch[1] if len(batch) > 1 else None
    if not isinstance(batch, Mapping):
        return batch, None
    targets = [key for key in TARGET_KEYS if key in batch]
    if len(targets) > 1:
        raise ValueError(f"The batch has more than one target: {targets}. {EXPECTED}")
    target = batch[targets[0]] if targets else None
    rest = {key: value for key, value in batch.items() if key not in targets}
    usual = [key for key in INPUT_KEYS if key in rest]
    names = _parameters(backbone)
    used = _arguments(names, rest) or (usual if len(usual) == 1 else list(rest))
    has_room = len(names) > len(used)
    if lost := [key for key in rest if key not in used and _is_input(key, rest[key], has_room)]:
        raise ValueError(
            f"The backbone would get {used} of the batch, but not {lost}. If it needs them, name "
            "them as its forward does. If not, leave them out of the batch, or override "
            "ConicSVMModule.unpack_batch."
        )
    return rest[used[0]] if len(used) == 1 else {key: rest[key] for key in used}, target


def unpacked_by(module: nn.Module, batch: Batch) -> tuple[Inputs, object]:
    """By the module's own ``unpack_batch``, if it has one."""
    own = getattr(module, "unpack_batch", None)
    return own(batch) if own else unpack(batch, module)


def labelled(module: Unpacker, batch: Batch) -> tuple[Inputs, Tensor]:
    """The inputs of a batch that must have a target, and that target on the head's device."""
    inputs, target = module.unpack_batch(batch)
    target = checked_target(target, batch, module.head.n_classes)
    return inputs, sent(target, module.head.fitted.device)


def checked_target(target: object, batch: Batch, n_classes: int | None = None) -> Tensor:
    """The ``(n,)`` indices or ``(n, n_classes)`` probabilities of a batch that must have them."""
    try:
        found = torch.as_tensor(target)
    except (TypeError, ValueError, RuntimeError):
        raise ValueError(f"Found no target in the batch {_outline(batch)}. {EXPECTED}") from None
    if found.ndim == 2 and 1 < found.shape[1] == (n_classes or found.shape[1]):
        return found if found.is_floating_point() else found.float()
    if found.shape[1:] == (1,):
        found = found[:, 0]
    if found.ndim == 1 and found.is_floating_point() and checks_later(found):
        return found  # the loss checks for fractions, with no wait
    if found.ndim != 1 or (found.is_floating_point() and (found % 1).any()):
        raise ValueError(
            f"Took {_outline(found)} as the target of the batch {_outline(batch)}, "
            f"but it is no vector of class indices. {EXPECTED}"
        )
    return found.long()


def features_of(backbone: nn.Module, inputs: Inputs) -> Tensor:
    """Run the backbone. A dict that names several of its arguments is passed by keyword."""
    if not isinstance(inputs, Mapping):
        return backbone(inputs)
    if len(arguments := _arguments(_parameters(backbone), inputs)) > 1:
        return backbone(**{key: inputs[key] for key in arguments})
    try:
        return backbone(inputs)
    except (TypeError, AttributeError) as error:
        raise TypeError(
            f"The backbone failed on the dict {_outline(inputs)}: {error}. If it takes one entry "
            f"of the batch, name that one of {', '.join(map(repr, INPUT_KEYS))}, or override "
            "ConicSVMModule.unpack_batch."
        ) from error


def _is_input(key: object, value: object, has_room: bool) -> bool:
    """A vector is one only if the backbone takes more arguments, and its name says nothing else."""
    n_axes = getattr(value, "ndim", 0)
    is_bookkeeping = str(key).lower().rpartition("_")[2] in BOOKKEEPING
    return n_axes > 1 or (n_axes == 1 and has_room and not is_bookkeeping)


def _arguments(names: list[str], entries: Mapping[str, object]) -> list[str]:
    """The keys among the ``names`` of ``forward``, provided that they include its first."""
    return [name for name in names if name in entries] if names and names[0] in entries else []


def _parameters(backbone: nn.Module) -> list[str]:
    """The names that ``forward`` takes. A wrapper that names none passes them on to its child."""
    if schema := getattr(backbone.forward, "schema", None):  # TorchScript has no signature
        return [argument.name for argument in schema.arguments[1:]]
    try:
        own = inspect.signature(backbone.forward).parameters
        children = list(backbone.children())
    except ValueError:  # nor has a built-in function
        return []
    passes_on = all(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in own.values())
    return _parameters(children[0]) if passes_on and len(children) == 1 else list(own)


def _outline(value: object, most: int = 6) -> str:
    """The structure of a batch, without its numbers."""
    if isinstance(value, Tensor):
        return f"{str(value.dtype).removeprefix('torch.')}{list(value.shape)}"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_outline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple | list):
        return "(" + ", ".join([*map(_outline, value[:most])] + ["..."] * (len(value) > most)) + ")"
    return type(value).__name__
