"""DDP with two CPU processes on loopback."""

import lightning_ranks
import pytest
import torch
from launching import torchrun
from lightning_ranks import SHARES
from networks import X, assert_head_belongs, y


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    torchrun(lightning_ranks.__file__, folder)
    return folder


def loaded(state):
    model = lightning_ranks.module()
    model.load_state_dict(state)
    return model


@pytest.mark.parametrize("case", SHARES)
def test_the_ranks_end_with_one_classifier_for_all_that_they_saw(folder, case):
    (state, logs), (other, other_logs) = (torch.load(folder / f"{r}.pt")[case] for r in range(2))
    torch.testing.assert_close(state, other, rtol=0, atol=0)
    shares, used = SHARES[case]
    rows = torch.cat([share[:used] for share in shares])
    assert_head_belongs(loaded(state), X[rows], y[rows])
    if case != "overstated length":  # on which Lightning never validates
        assert logs["val_acc/dataloader_idx_1"] == other_logs["val_acc/dataloader_idx_1"] > 0.8
        (path,) = (folder / case).glob("*.ckpt")
        assert_head_belongs(loaded(torch.load(path)["state_dict"]), X[rows], y[rows])


def test_a_failing_rank_saves_without_the_others(folder):
    assert_head_belongs(loaded(torch.load(folder / "0.pt")["failure"]), X[:48], y[:48])
