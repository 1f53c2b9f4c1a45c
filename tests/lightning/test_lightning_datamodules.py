"""``cross_validate`` takes its rows and its batches from a ``LightningDataModule``."""

from functools import partial

import lightning as L
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback
from networks import DATASET, QUIET, X, module, y
from torch.utils import data

from rsvm_torch.lightning import cross_validate

search = partial(cross_validate, module, grid={}, cv=2, max_epochs=1, **QUIET)


class Scaled(L.LightningDataModule):
    """Only its ``collate_fn`` and its hook together restore the rows."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def prepare_data(self):
        self.calls.append("prepare")

    def setup(self, stage):
        self.calls.append(stage)
        self.rows = [{"half": x / 2, "class": label} for x, label in DATASET]

    def train_dataloader(self):
        def collate(samples):
            return tuple(data.default_collate(samples).values())

        return data.DataLoader(self.rows, 20, shuffle=True, collate_fn=collate)

    def val_dataloader(self):
        raise AssertionError("The folds are the validation rows.")

    def on_after_batch_transfer(self, batch, dataloader_idx):
        return 2 * batch[0], batch[1]


class Given(L.LightningDataModule):
    def __init__(self, loader):
        super().__init__()
        self.loader = loader

    def train_dataloader(self):
        return self.loader


class Stream(data.IterableDataset):
    def __iter__(self):
        return iter(DATASET)


def test_a_datamodule_gives_what_its_rows_and_batches_do(tmp_path):
    source = Scaled()
    found, expected = search(source, directory=tmp_path), search(DATASET, batch_size=20)
    assert source.calls == ["prepare", "fit"]
    assert found.results == expected.results and found.best_score > 0.8
    np.testing.assert_allclose(found.probabilities, expected.probabilities)
    torch.testing.assert_close(found.best_module(X), expected.best_module(X))


def test_only_the_rows_of_its_sampler_are_used_and_short_batches_stay_out_of_training():
    sampler, sizes = data.SubsetRandomSampler(range(50)), []
    loader = data.DataLoader(DATASET, 12, sampler=sampler, drop_last=True)
    watcher = LambdaCallback(
        on_train_batch_start=lambda _, m, batch, i: sizes.append(len(batch[0]))
    )
    assert search(Given(loader), callbacks=watcher).probabilities.shape == (50, 3)
    assert set(sizes) == {12}


@pytest.mark.parametrize(
    ("loader", "message"),
    [
        ([data.DataLoader(DATASET)], "one DataLoader"),
        (data.DataLoader(Stream()), "by index; got a Stream"),
        (data.DataLoader(DATASET, batch_sampler=[[0, 1]]), "way of its own"),
        (data.DataLoader(DATASET, sampler=data.WeightedRandomSampler(y + 1, 9)), "class_weight"),
    ],
)
def test_a_loader_that_cannot_be_split_is_refused(loader, message):
    with pytest.raises(ValueError, match=message):
        search(Given(loader))
