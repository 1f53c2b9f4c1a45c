"""A small Lightning setup, importable by the processes that tests start."""

import copy

import lightning as L
import torch
from sklearn.datasets import make_blobs
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from rsvm_torch.lightning import ConicSVMModule

X, y = make_blobs(97, 5, centers=3, random_state=0)
X, y = torch.tensor(X).float(), torch.tensor(y)
DATASET = TensorDataset(X, y)
QUIET = {
    "accelerator": "cpu",
    "logger": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
}


def backbone():
    return nn.Sequential(nn.Linear(5, 8), nn.Tanh(), nn.Linear(8, 4))


def module(**settings):
    torch.manual_seed(0)
    return ConicSVMModule(backbone(), 4, 3, **settings)


def loader(**options):
    return DataLoader(DATASET, batch_size=32, **options)  # the last batch has one row


def trainer(**options):
    return L.Trainer(**QUIET | {"max_epochs": 2, "enable_checkpointing": False} | options)


@torch.no_grad()
def assert_head_belongs(model, inputs=X, target=y):
    """The model's logits are those of a head that is fitted now, on these rows."""
    model = copy.deepcopy(model).eval()
    features = model.backbone(inputs)
    ours = model.head(features)
    model.head.fit(features, target)
    torch.testing.assert_close(ours, model.head(features), atol=5e-3, rtol=0)


def accuracy(model, inputs=X, target=y):
    return (model.eval()(inputs).argmax(1) == target).float().mean().item()


class Blobs(L.LightningDataModule):
    def train_dataloader(self):
        return loader()
