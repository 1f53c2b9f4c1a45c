"""Training rows, copied so that nothing else can change them."""

import io
import pickle
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeGuard

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import TreeSpec, tree_flatten, tree_unflatten

from rsvm_torch.lightning.unpacking import Inputs
from rsvm_torch.nn.targets import as_probabilities
from rsvm_torch.support.devices import sent

# `place` counts the epoch's earlier rows of the same class, and `time` all earlier rows.
# `index` is the row's position in its inputs, where those cannot be divided.
RECORD = np.dtype([(name, np.int64) for name in ("target", "place", "time", "index")])


@dataclass(frozen=True)
class StoredInputs:
    """A batch's inputs as a flat list: dense tensors as they are, and anything else pickled."""

    leaves: list[Tensor | bytes]
    structure: TreeSpec
    divisible: bool = False  # whether rows can be picked and joined along the first axis
    set_aside: list[Tensor] = field(default_factory=list)  # a device's tensors in pickled leaves

    @classmethod
    def copy_of(cls, inputs: Inputs) -> "StoredInputs | None":
        """Each tensor's copy is on its own device. ``None`` for inputs that cannot be copied."""
        leaves, structure = tree_flatten(inputs)
        set_aside: list[Tensor] = []
        try:
            copies = [_copy(leaf, set_aside) for leaf in leaves]
        except (pickle.PicklingError, AttributeError, TypeError, RuntimeError):
            return None
        return cls(copies, structure, set_aside=set_aside)

    @property
    def tensors(self) -> list[Tensor]:
        return [leaf for leaf in self.leaves if isinstance(leaf, Tensor)]

    @property
    def nbytes(self) -> int:
        held = self.leaves + self.set_aside
        return sum(leaf.nbytes if isinstance(leaf, Tensor) else len(leaf) for leaf in held)

    def has_rows(self, n: int) -> bool:
        """Whether there are only tensors, each with a first axis of length ``n``."""
        return all(isinstance(leaf, Tensor) and leaf.shape[:1] == (n,) for leaf in self.leaves)

    def take(self, index: Tensor) -> "StoredInputs":
        return replace(self, leaves=[_rows_of(tensor, index) for tensor in self.tensors])

    def cpu(self) -> "StoredInputs":
        leaves = [leaf.cpu() if isinstance(leaf, Tensor) else leaf for leaf in self.leaves]
        return replace(self, leaves=leaves, set_aside=[tensor.cpu() for tensor in self.set_aside])

    def restored(self, device: torch.device) -> Inputs:
        """A new copy, which a backbone may overwrite."""
        set_aside = [tensor.to(device, copy=True) for tensor in self.set_aside]
        leaves = [
            leaf.to(device, copy=True)
            if isinstance(leaf, Tensor)
            else _Unpickler(leaf, set_aside).load()
            for leaf in self.leaves
        ]
        return tree_unflatten(leaves, self.structure)


@dataclass(frozen=True)
class StoredRows:
    """Rows that go through the backbone together.

    Attributes:
        records: ``(n,)`` of ``RECORD``.
        features: ``(n, in_features)``, as the training step computed them.
        inputs: ``None`` where they could not be kept.
        soft_targets: ``(n, n_classes)``, or ``None`` if the targets were class indices.
    """

    records: np.ndarray
    features: Tensor
    inputs: StoredInputs | None
    soft_targets: Tensor | None = None

    def __len__(self) -> int:
        return len(self.records)

    @cached_property
    def nbytes(self) -> int:
        inputs = self.inputs.nbytes if self.inputs else 0
        targets = 0 if self.soft_targets is None else self.soft_targets.nbytes
        return self.records.nbytes + self.features.nbytes + inputs + targets

    @cached_property
    def layout(self) -> Hashable:
        """Rows with equal layouts can be joined."""
        is_soft = self.soft_targets is not None
        if self.inputs is None:
            return is_soft
        if not self.inputs.divisible:
            return id(self)
        structure = repr(self.inputs.structure)  # torch 2.6 cannot hash it
        return is_soft, structure, *((t.shape[1:], t.dtype) for t in self.inputs.tensors)

    def where(self, mask: np.ndarray) -> "StoredRows":
        if mask.all():
            return self
        index = torch.from_numpy(mask.nonzero()[0])
        inputs = self.inputs
        if inputs and inputs.divisible:
            inputs = inputs.take(index)
        soft_targets = None if self.soft_targets is None else _rows_of(self.soft_targets, index)
        return StoredRows(self.records[mask], _rows_of(self.features, index), inputs, soft_targets)

    def cpu(self) -> "StoredRows":
        inputs = self.inputs and self.inputs.cpu()
        soft_targets = None if self.soft_targets is None else self.soft_targets.cpu()
        return StoredRows(self.records, self.features.cpu(), inputs, soft_targets)

    def probabilities(self, n_classes: int) -> Tensor:
        """``(n, n_classes)``, from either kind of target."""
        if self.soft_targets is not None:
            return self.soft_targets
        return as_probabilities(torch.tensor(self.records["target"]), n_classes, self.features)

    def without_inputs(self) -> "StoredRows":
        return replace(self, inputs=None)


def in_batches(parts: Iterable[StoredRows], batch_size: int) -> Iterator[StoredRows]:
    """The rows of ``parts``, joined where they can be into batches of up to that size."""
    groups: dict[Hashable, list[StoredRows]] = {}
    for rows in filter(len, parts):
        group = groups.setdefault(rows.layout, [])
        if group and sum(map(len, group)) + len(rows) > batch_size:
            yield _joined(group)
            group.clear()
        group.append(rows)
    yield from map(_joined, groups.values())


def _joined(parts: Sequence[StoredRows]) -> StoredRows:
    """The rows of ``parts``, which have one layout."""
    if len(parts) == 1:
        return parts[0]
    stored = [part.inputs.tensors for part in parts if part.inputs]
    leaves: list[Tensor | bytes] = [torch.cat(tensors) for tensors in zip(*stored, strict=True)]
    soft_targets = [part.soft_targets for part in parts if part.soft_targets is not None]
    return StoredRows(
        np.concatenate([part.records for part in parts]),
        torch.cat([part.features for part in parts]),
        parts[0].inputs and replace(parts[0].inputs, leaves=leaves),
        torch.cat(soft_targets) if soft_targets else None,
    )


def _rows_of(tensor: Tensor, index: Tensor) -> Tensor:
    return tensor.index_select(0, sent(index, tensor.device))


def _is_dense(value: object) -> TypeGuard[Tensor]:
    return isinstance(value, Tensor) and value.layout == torch.strided and not value.is_nested


def _copy(leaf: object, set_aside: list[Tensor]) -> Tensor | bytes:
    if _is_dense(leaf):
        return leaf.detach().clone()
    file = io.BytesIO()
    _Pickler(file, set_aside).dump(leaf)
    return file.getvalue()


class _Pickler(pickle.Pickler):
    """Sets aside copies of a device's tensors, since pickling one would wait for it."""

    def __init__(self, file: io.BytesIO, set_aside: list[Tensor]) -> None:
        super().__init__(file)
        self.set_aside = set_aside

    def persistent_id(self, value: object) -> int | None:
        if not _is_dense(value) or value.is_cpu:
            return None
        self.set_aside.append(value.detach().clone())
        return len(self.set_aside) - 1


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes, set_aside: list[Tensor]) -> None:
        super().__init__(io.BytesIO(pickled))
        self.set_aside = set_aside

    def persistent_load(self, index: int) -> Tensor:
        return self.set_aside[index]
