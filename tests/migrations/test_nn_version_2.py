"""Format 2 of the head's and the loss's state opens, and gives what it gave when it was stored."""

import json

import pytest
import torch
from locations import FIXTURES
from stored import loss_with_state_of

from rsvm_torch import ConicLoss, ConicSVMHead

STORED = json.loads((FIXTURES / "expected_nn_v2.json").read_text())
X, y = torch.tensor(STORED["X"]), torch.tensor(STORED["y"])


def test_a_head_predicts_and_trains_as_it_did():
    head = ConicSVMHead(3, 3)
    head.load_state_dict(torch.load(FIXTURES / "head_v2_state.pt"))
    torch.testing.assert_close(head(X), torch.tensor(STORED["logits"]))
    assert head.loss(X, y).item() == pytest.approx(STORED["head_loss"], rel=1e-3)


def test_a_loss_keeps_the_width_of_each_class():
    loss = ConicLoss(reduction="none")
    loss.load_state_dict(torch.load(FIXTURES / "loss_v2_state.pt"))
    expected = loss_with_state_of("loss_v2_state.pt", reduction="none")
    assert torch.equal(loss(-X, y), expected(-X, y)) and len(loss.widths.unique()) > 1
