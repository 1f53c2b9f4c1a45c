"""Which rows count in the head, by how much, and whether its classifier is current."""

import pytest
import torch
from torch.nn import functional

from rsvm_torch import ConicSVMHead

y = torch.arange(120) % 3
X = torch.randn(120, 6, generator=torch.Generator().manual_seed(0)) + 2.5 * torch.eye(3, 6)[y]
KEPT = torch.arange(120) % 5 > 0


def gradients(head, features, *arguments, steps=3):
    """Those of a few steps, so that the running state counts too."""
    found = []
    for _ in range(steps):
        leaf = features.clone().requires_grad_()
        head.loss(leaf, *arguments).backward()
        found.append(leaf.grad)
    return torch.stack(found, 1)


WAYS_TO_DROP = {
    "the default index": ({}, (y.where(KEPT, -100),)),
    "another index": ({"ignore_index": 255}, (y.where(KEPT, 255).byte(),)),
    "no weight": ({}, (y, KEPT.float())),
    "no weight, with probabilities": ({}, (functional.one_hot(y).float(), KEPT.float())),
}


@pytest.mark.parametrize("settings", [{}, {"class_weight": "balanced"}], ids=str)
@pytest.mark.parametrize("way", WAYS_TO_DROP)
def test_dropped_rows_might_as_well_be_absent(way, settings):
    own, arguments = WAYS_TO_DROP[way]
    head, plain = ConicSVMHead(6, 3, **own, **settings), ConicSVMHead(6, 3, **settings)
    padded = X.where(KEPT[:, None], torch.nan)
    found = gradients(head, padded, *arguments)
    torch.testing.assert_close(found[KEPT], gradients(plain, X[KEPT], y[KEPT]), atol=1e-5, rtol=0)
    assert found[KEPT].any() and not found[~KEPT].any()
    assert head.suspect_share == plain.suspect_share

    head.fit(padded, *arguments)
    plain.fit(X[KEPT], y[KEPT])
    torch.testing.assert_close(head(X), plain(X), atol=1e-2, rtol=0)


def test_a_weight_in_the_loss_stands_for_repeated_rows():
    count = 1 + torch.arange(120) % 4
    repeated = ConicSVMHead(6, 3).loss(X.repeat_interleave(count, 0), y.repeat_interleave(count))
    weighted = ConicSVMHead(6, 3).loss(X, y, 7.0 * count)
    assert weighted.item() == pytest.approx(repeated.item(), rel=0.01)
    assert weighted.item() != pytest.approx(ConicSVMHead(6, 3).loss(X, y).item(), rel=0.01)


def test_a_batch_in_which_no_row_counts_costs_nothing_and_spoils_nothing():
    head = ConicSVMHead(6, 3)
    assert not gradients(head, X, torch.full_like(y, -100)).any()
    assert head.loss(X, y, torch.zeros(120)) == 0
    later = gradients(head, X, y)
    assert later.isfinite().all() and later[:, -1].any()
    with pytest.raises(ValueError, match="no row to fit"):
        head.fit(X, torch.full_like(y, -100))


@pytest.mark.parametrize("method", ["loss", "fit"])
@pytest.mark.parametrize("weight", [-torch.ones(120), torch.ones(119), torch.ones(120) / 0])
def test_a_bad_sample_weight_is_named(weight, method):
    with pytest.raises(ValueError, match="sample_weight"):
        getattr(ConicSVMHead(6, 3), method)(X, y, weight)


@pytest.mark.parametrize("factor", [1e3, 1e6, 1e15])
def test_far_rows_do_not_set_the_scale(factor):
    head, spoiled = ConicSVMHead(6, 3), X.clone()
    spoiled[:2] *= factor
    head.fit(spoiled, y)
    assert (head(X).argmax(1) == y).float().mean() > 0.88


def test_a_fitted_classifier_follows_the_training_gradually():
    head, moved = ConicSVMHead(6, 3), 10 * X.roll(1, 1) + 5

    def accuracy(features):
        return (head(features).argmax(1) == y).float().mean()

    head.fit(X, y)
    logits = head(X)
    gradients(head.eval(), moved, y)
    assert torch.equal(head(X), logits) and accuracy(moved) < 0.5
    gradients(head.train(), X[:2], y[:2].flip(0), steps=4)
    assert accuracy(X) > 0.88
    gradients(head, moved, y, steps=80)
    assert accuracy(moved) > 0.88


def test_logits_can_be_differentiated_after_a_training_step():
    head, leaves = ConicSVMHead(6, 3), [X.clone().requires_grad_() for _ in range(2)]
    head.fit(X, y)
    head(leaves[0]).square().sum().backward()
    later = head(leaves[1]).square().sum()
    gradients(head, X, y, steps=4)
    later.backward()
    assert torch.equal(leaves[0].grad, leaves[1].grad)


def test_vmap_is_refused_by_name():
    with pytest.raises(NotImplementedError, match="vmap"):
        torch.vmap(ConicSVMHead(6, 3).loss)(X.view(2, 60, 6), y.view(2, 60))
