"""A new pickle names public classes, so that no later move of a file needs a migration."""

import pickle
import re

import networks
import pandas as pd
import pytest
from networks import X, y

import rsvm_torch
from rsvm_torch import ConicClassifier, ConicLoss, ConicSVC, ConicSVCCV, ConicSVMLayer

FRAME = pd.DataFrame({"x": X[:, 0].numpy(), "kind": ["ab"[k % 2] for k in range(len(X))]})


def classes_in(value):
    named = re.findall(rb"c(rsvm_torch[\w.]*)\n(\w+)\n", pickle.dumps(value, protocol=2))
    return {b".".join(own).decode() for own in named}


@pytest.mark.parametrize(
    "make",
    [
        lambda: ConicSVC(kernel="rbf").fit(X, y),
        lambda: ConicSVCCV().fit(X, y),
        lambda: ConicClassifier().fit(FRAME, y),
        lambda: ConicSVMLayer(1.0),
        ConicLoss,
    ],
)
def test_only_public_classes(make):
    found = classes_in(make())
    assert found and found <= {f"rsvm_torch.{name}" for name in rsvm_torch.__all__}


def test_a_module_adds_only_its_torch_submodules():
    assert classes_in(networks.module()) == {
        "rsvm_torch.lightning.module.ConicSVMModule",
        "rsvm_torch.ConicSVMHead",
        "rsvm_torch.ConicLoss",
        "rsvm_torch.nn.head_loss.HeadLoss",
    }
