"""Training rows, copied to the CPU so that nothing else can change them."""

import pickle
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import TreeSpec, tree_flatten, tree_unflatten

from rsvm_torch.lightning.unpacking import Inputs
from rsvm_torch.nn.targets import as_probabilities

# `place` counts the epoch's earlier rows of the same class, and `time` all earlier rows.
# `index` is the row's position in its inputs, where those cannot be divided.
RECORD = np.dtype([(name, np.int64) for name in ("target", "place", "time", "index")])


@dataclass(frozen=True)
class StoredInputs:
    """A batch's inputs as a flat list: dense tensors as they are, and anything else pickled."""

    leaves: list[Tensor | bytes]
    structure: TreeSpec
    divisible: bool = False  # whether rows can be picked and joined along the first axis

    @classmethod
    def copy_of(cls, inputs: Inputs) -> "StoredInputs | None":
        """``None`` for inputs that cannot be copied."""
        leaves, structure = tree_flatten(inputs)
        try:
            return cls([_copy(leaf) for leaf in leaves], structure)
        except (pickle.PicklingError, AttributeError, TypeError, RuntimeError):
            return None

    @property
    def tensors(self) -> list[Tensor]:
        return [leaf for leaf in self.leaves if isinstance(leaf, Tensor)]

    @property
    def nbytes(self) -> int:
        return sum(leaf.nbytes if isinstance(leaf, Tensor) else len(leaf) for leaf in self.leaves)

    def has_rows(self, n: int) -> bool:
        """Whether there are only tensors, each with a first axis of length ``n``."""
        return all(isinstance(leaf, Tensor) and leaf.shape[:1] == (n,) for leaf in self.leaves)

    def take(self, index: Tensor) -> "StoredInputs":
        return replace(self, leaves=[tensor.index_select(0, index) for tensor in self.tensors])

    def restored(self, device: torch.device) -> Inputs:
        """A new copy, which a backbone may overwrite."""
        leaves = [
            leaf.to(device, copy=True) if isinstance(leaf, Tensor) else pickle.loads(leaf)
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
        index, inputs = torch.from_numpy(mask.nonzero()[0]), self.inputs
        if inputs and inputs.divisible:
            inputs = inputs.take(index)
        soft_targets = None if self.soft_targets is None else self.soft_targets[index]
        return StoredRows(
            self.records[mask], self.features.index_select(0, index), inputs, soft_targets
        )

    def probabilities(self, n_classes: int) -> Tensor:
        """``(n, n_classes)``, from either kind of target."""
        if self.soft_targets is not None:
            return self.soft_targets
        return as_probabilities(torch.tensor(self.records["target"]), n_classes, self.features)

    def without_inputs(self) -> "StoredRows":
        return replace(self, inputs=None)


def joined(parts: Sequence[StoredRows]) -> StoredRows:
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


def _copy(leaf: object) -> Tensor | bytes:
    if isinstance(leaf, Tensor) and leaf.layout == torch.strided and not leaf.is_nested:
        return leaf.detach().to("cpu", copy=True)
    return pickle.dumps(leaf)
