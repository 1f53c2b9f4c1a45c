"""Choose a device, and move values to and from one."""

import copy
from typing import Any, TypeAlias, TypeVar

import torch
from torch import Tensor, nn

DeviceLike: TypeAlias = str | int | torch.device | None
Module = TypeVar("Module", bound=nn.Module)

# On Apple's, a copy that does not block can read freed memory, and there are no assertions.
ALWAYS_WAITED_FOR = ("mps",)


def chosen_device(device: DeviceLike) -> torch.device:
    """``device`` with its index. ``None`` is a GPU if there is one, and otherwise the CPU."""
    if device is None:
        has_gpu = torch.accelerator.is_available()
        device = torch.accelerator.current_accelerator() if has_gpu else "cpu"
    try:
        probe = torch.zeros(1, device=device)
        probe.item()  # the meta device holds no values
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).strip().partition("\n")[0].partition(". ")[0]
        raise ValueError(
            f"The device {device!r} cannot be used here ({reason}). Name one such as 'cpu', "
            "'cuda' or 'cuda:1', or name none to take a GPU if there is one."
        ) from error
    return probe.device


def require_device(device: DeviceLike) -> None:
    """Raise unless it can be used. ``None`` always can, so no GPU is started to find that out."""
    if device is not None:
        chosen_device(device)


def device_of(module: nn.Module) -> torch.device:
    """That of its first parameter."""
    return next(module.parameters()).device


def on_cpu(module: Module) -> Module:
    """``module`` if it is on the CPU, and otherwise a copy that is."""
    return module if device_of(module).type == "cpu" else copy.deepcopy(module).cpu()


def sent(tensor: Tensor, device: torch.device) -> Tensor:
    """``tensor`` on ``device``. A copy from the host does not wait for the work that is queued.

    Pinned memory does wait, since it would be read after its owner may have changed it.
    """
    if tensor.device == device:
        return tensor
    is_safe = tensor.is_cpu and device.type not in ALWAYS_WAITED_FOR and not tensor.is_pinned()
    return tensor.to(device, non_blocking=is_safe)


def checks_later(tensor: Tensor) -> bool:
    """Whether the tensor's device can check it by ``assert_later``, which spares a wait."""
    return not tensor.is_cpu and tensor.device.type not in ALWAYS_WAITED_FOR


def assert_later(holds: Tensor, message: str) -> None:
    """Have the device stop with ``message`` unless all entries are true. The host does not wait.

    The error surfaces in a later call, as that of a bad target in ``nn.CrossEntropyLoss`` does.
    """
    torch._assert_async(holds.all(), message)


def on_host(value: Any) -> Any:
    """A tensor of any device as a NumPy array, and anything else as it is."""
    if not isinstance(value, Tensor):
        return value
    return (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)
