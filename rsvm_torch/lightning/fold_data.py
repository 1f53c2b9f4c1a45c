"""The rows of a cross-validation, and how they are made into batches."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from lightning.pytorch import LightningDataModule
from torch.utils.data import (
    BatchSampler,
    DataLoader,
    IterableDataset,
    RandomSampler,
    SequentialSampler,
    Subset,
    SubsetRandomSampler,
    default_collate,
)

from rsvm_torch.lightning.unpacking import Batch

BATCH_SIZE = 128
KEPT_OPTIONS = ("num_workers", "pin_memory", "worker_init_fn")
INSTEAD = "Pass an indexable dataset of the training rows, with batch_size and collate_fn."

Collate = Callable[[list[Any]], Batch]


@dataclass(frozen=True)
class FoldData:
    """An indexable ``dataset``, with the ``source`` that it came from, if any."""

    dataset: Any
    batch_size: int
    collate_fn: Collate
    options: dict[str, Any] = field(default_factory=dict)
    source: LightningDataModule | None = None

    def loader(self, rows: Sequence[int], training: bool) -> DataLoader:
        options: dict[str, Any] = {**self.options, "shuffle": training}
        if not training:
            options["drop_last"] = False
        subset = Subset(self.dataset, rows)
        return DataLoader(subset, self.batch_size, collate_fn=self.collate_fn, **options)

    def datamodule(self, training: DataLoader, held_out: DataLoader | None) -> LightningDataModule:
        """With these loaders, and the source's hooks on batches. It is set up already."""
        own: Any = copy.copy(self.source) if self.source else LightningDataModule()
        own.prepare_data = own.setup = own.teardown = partial(_given, None)
        own.train_dataloader = partial(_given, training)
        if held_out is not None:
            own.val_dataloader = partial(_given, held_out)
        return own


def fold_data(data: Any, batch_size: int | None, collate_fn: Collate | None) -> FoldData:
    """The two arguments take the place of a datamodule's own."""
    if not isinstance(data, LightningDataModule):
        _require_indexable(data)
        return FoldData(data, batch_size or BATCH_SIZE, collate_fn or default_collate)
    data.prepare_data()
    data.setup("fit")
    loader = data.train_dataloader()
    if not isinstance(loader, DataLoader):
        raise ValueError(
            f"train_dataloader must return one DataLoader; got a {type(loader).__name__}. {INSTEAD}"
        )
    _require_indexable(loader.dataset)
    batches = loader.batch_sampler
    if type(batches) is not BatchSampler:
        raise ValueError(f"The training loader forms its batches in a way of its own. {INSTEAD}")
    options = {name: getattr(loader, name) for name in KEPT_OPTIONS}
    return FoldData(
        _sampled(loader.dataset, batches.sampler),
        batch_size or batches.batch_size,
        collate_fn or loader.collate_fn,
        options | {"drop_last": batches.drop_last},
        data,
    )


def _require_indexable(dataset: object) -> None:
    has_rows = hasattr(dataset, "__getitem__") and hasattr(dataset, "__len__")
    if isinstance(dataset, IterableDataset) or not has_rows:
        raise ValueError(
            f"Folds need to choose rows by index; got a {type(dataset).__name__}. {INSTEAD}"
        )


def _sampled(dataset: Any, sampler: object) -> Any:
    """The rows that the ``sampler`` trains on."""
    if isinstance(sampler, SubsetRandomSampler):
        return Subset(dataset, [int(row) for row in sampler.indices])
    if not isinstance(sampler, SequentialSampler | RandomSampler):
        raise ValueError(
            f"The training loader's {type(sampler).__name__} cannot serve a fold. {INSTEAD} "
            "To balance the classes, give the module class_weight='balanced'."
        )
    return dataset


def _given(value: object, *_: object, **__: object) -> object:
    return value
