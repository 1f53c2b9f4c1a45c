"""One extra pass over the training data, which leaves the training run as it found it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning.pytorch import Trainer
from torch import Tensor, nn
from torch.utils.data import DataLoader, IterableDataset

from rsvm_torch.lightning.ranks import from_every_rank


def training_features(
    trainer: Trainer, backbone: nn.Module, most_rows: int
) -> tuple[Tensor, Tensor]:
    """The features and targets of every rank's rows, on the CPU and the same on all ranks."""
    trainer.fit_loop.setup_data()  # does nothing, except in the sanity check that precedes it
    parts, n_rows = [], 0
    with _evaluating(backbone), trainer.precision_plugin.forward_context():
        for batch in _independent(trainer.train_dataloader):
            inputs, target = trainer.strategy.batch_to_device(
                trainer.precision_plugin.convert_input(batch)
            )
            parts.append((backbone(inputs).cpu(), target.cpu()))
            n_rows += len(target)
            if n_rows * trainer.world_size >= most_rows or getattr(trainer, "fast_dev_run", False):
                break
    gathered = [part for rank in from_every_rank(trainer, parts) for part in rank]
    features, targets = zip(*gathered, strict=True)
    return torch.cat(features), torch.cat(targets)


@contextmanager
def _evaluating(backbone: nn.Module) -> Iterator[None]:
    """Evaluation mode; afterwards each submodule's mode and the shuffling's random state return."""
    modes = {module: module.training for module in backbone.modules()}
    backbone.eval()
    try:
        with torch.no_grad(), torch.random.fork_rng(devices=[]):
            yield
    finally:
        for module, training in modes.items():
            module.training = training


def _independent(loader: Any) -> Any:
    """A loader with persistent workers has one iterator, which a second pass would reset."""
    if not (isinstance(loader, DataLoader) and loader.persistent_workers):
        return loader
    batching: dict[str, Any] = {"batch_sampler": loader.batch_sampler}
    if loader.batch_sampler is None or isinstance(loader.dataset, IterableDataset):
        batching = {"batch_size": loader.batch_size}
    return DataLoader(
        loader.dataset,
        num_workers=loader.num_workers,
        collate_fn=loader.collate_fn,
        worker_init_fn=loader.worker_init_fn,
        **batching,
    )
