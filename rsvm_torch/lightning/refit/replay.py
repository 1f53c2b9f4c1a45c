"""Run a backbone on stored rows, and leave the training run as it was."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import torch
from lightning.pytorch import Trainer
from torch import Tensor, nn

from rsvm_torch.lightning.modes import modes_of, remember_random, restore_modes
from rsvm_torch.lightning.refit.stored import StoredInputs, StoredRows
from rsvm_torch.lightning.unpacking import features_of

State = Mapping[str, Tensor]
# The pull of the correction towards no change, in rows: few rows cannot determine a whole matrix.
RIDGE = 1.0


@contextmanager
def replaying(trainer: Trainer, backbone: nn.Module, state: State) -> Iterator[None]:
    """Evaluation mode, with ``state`` loaded. Modes, weights and random states then return."""
    own = backbone.state_dict(keep_vars=True)
    changes = [(own[name], value) for name, value in state.items() if differs(own[name], value)]
    # Some modules move their buffers in any mode, and an adapter's train() moves its weights.
    adapters = (each for each in backbone.modules() if type(each).train is not nn.Module.train)
    touched = [*(tensor for tensor, _ in changes), *backbone.buffers()]
    touched += [tensor for each in adapters for tensor in each.parameters(recurse=False)]
    saved = [(t, t.detach().clone()) for t in touched if t.layout == torch.strided]
    modes = modes_of(backbone)
    restore_random = remember_random(trainer.strategy.root_device)
    try:
        for tensor, value in changes:  # writing to `data` leaves a pending backward pass valid
            tensor.data.copy_(value)
        backbone.eval()
        with torch.no_grad(), trainer.precision_plugin.forward_context():
            yield
    finally:
        restore_random()
        restore_modes(modes)
        for tensor, value in saved:
            if differs(tensor, value):
                tensor.data.copy_(value)


def differs(one: Tensor, other: Tensor) -> bool:
    """Whether two tensors have other values or types, wherever they are."""
    return one.dtype != other.dtype or not torch.equal(_dense(one), _dense(other).to(one.device))


def fingerprint(state: State) -> int:
    """A checksum of the values. Version counters would miss a write to ``data``."""
    checksum = 0
    for tensor in state.values():
        values = _dense(tensor).cpu().contiguous().flatten()
        checksum = zlib.crc32(values.view(torch.uint8).numpy().data, checksum)
    return checksum


def takes_any_rows(backbone: nn.Module, inputs: StoredInputs, n: int, device: torch.device) -> bool:
    """Whether the first axis runs over the ``n`` rows. It may be time, and as long by chance."""
    index = torch.zeros(3 if n == 2 else 2, dtype=torch.long)
    try:
        return len(features_of(backbone, inputs.take(index).restored(device))) == len(index)
    except Exception:  # whatever the backbone says to inputs that make no sense
        return False


def current_features(
    backbone: nn.Module, parts: Sequence[StoredRows], device: torch.device
) -> Tensor:
    """The features of all the rows. Those without inputs are estimated from those with."""
    found = []
    for rows in parts:
        if rows.inputs:
            features = features_of(backbone, rows.inputs.restored(device)).cpu()
            own = slice(None) if rows.inputs.divisible else rows.records["index"].copy()
            found.append(features[own])
    features = torch.cat([rows.features for rows in parts])
    if not found:
        return features
    fresh = torch.cat(found).to(features.dtype)
    known = torch.cat([torch.full((len(rows),), bool(rows.inputs)) for rows in parts])
    if not known.all():
        features[~known] = _carried_over(features[~known], features[known], fresh)
    features[known] = fresh
    return features


def _carried_over(old: Tensor, before: Tensor, after: Tensor) -> Tensor:
    """``old`` under the affine map that ridge regression finds from ``before`` to ``after``."""
    center = before.double().mean(0)
    change = (after - before).double()
    scale = torch.cat([old, before]).double().std(0)
    X, X_old = (((rows - center) / scale).nan_to_num(0, 0, 0) for rows in (before, old))
    gram = X.T @ X + RIDGE * torch.eye(len(center), dtype=X.dtype)
    return old + (change.mean(0) + X_old @ torch.linalg.solve(gram, X.T @ change)).to(old.dtype)


def _dense(tensor: Tensor) -> Tensor:
    if tensor.layout != torch.strided:
        return tensor.to_sparse_coo().coalesce().values()
    return tensor.int_repr() if tensor.is_quantized else tensor
