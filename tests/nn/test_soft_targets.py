"""The loss, the head and the Lightning module take class probabilities as targets."""

import networks
import pytest
import torch
from networks import X, y
from torch.nn.functional import one_hot, pad
from torch.utils.data import DataLoader, TensorDataset

from rsvm_torch import ConicLoss, ConicSVMHead
from rsvm_torch.lightning import ConicSVMModule

SOFT = 0.7 * one_hot(y) + 0.3 * one_hot(y.roll(1))


def history(loss, rows, target, steps):
    """The values and gradients of so many steps."""
    leaves = [rows.clone().requires_grad_() for _ in range(steps)]
    values = []
    for leaf in leaves:
        values.append(loss(leaf, target))
        values[-1].sum().backward()
    return values, [leaf.grad for leaf in leaves]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("n_classes", [3, 40])
@pytest.mark.parametrize(
    "make",
    [
        lambda K: ConicLoss(),
        lambda K: ConicLoss(torch.arange(1.0, K + 1)),
        lambda K: ConicLoss(width=2.0, reduction="none"),
        lambda K: torch.jit.script(ConicLoss(reduction="sum")),
    ],
    ids=["default", "weighted", "fixed", "scripted"],
)
def test_one_hot_targets_give_the_loss_of_indices(make, n_classes):
    logits = torch.randn(97, n_classes - 1, generator=torch.Generator().manual_seed(0)).double()
    logits = pad(logits, (0, 1), value=-torch.inf if n_classes > 3 else 0.0)
    found, expected = (history(make(n_classes), logits, t, 5) for t in (one_hot(y, n_classes), y))
    torch.testing.assert_close(found, expected)


def test_the_loss_is_linear_in_the_target_and_takes_images():
    loss, logits = ConicLoss(reduction="none").eval(), X[:96, :3]
    expected = 0.7 * loss(logits, y[:96]) + 0.3 * loss(logits, y.roll(1)[:96])
    images = (part[:96].view(12, 8, 3).mT for part in (logits, SOFT))
    torch.testing.assert_close(loss(*images), expected.view(12, 8))


@pytest.mark.parametrize("class_weight", [None, "balanced"])
def test_one_hot_targets_give_the_head_of_indices(class_weight):
    heads, noisy = [ConicSVMHead(5, 3, class_weight=class_weight) for _ in "ab"], y.clone()
    noisy[:20] = y[20:40]
    pairs = list(zip(heads, (noisy, one_hot(noisy).float()), strict=True))
    torch.testing.assert_close(*(history(head.loss, X, target, 11) for head, target in pairs))
    for head, target in pairs:
        head.fit(X, target)
    torch.testing.assert_close(heads[0](X), heads[1](X))


def test_the_module_trains_and_validates_on_probabilities():
    rows = X.double()  # the two kinds of target round differently
    models = [networks.module().double() for _ in range(3)]
    for model, target in zip(models, (y, one_hot(y).float(), SOFT), strict=True):
        loader = DataLoader(TensorDataset(rows, target), batch_size=32)
        networks.trainer().fit(model, loader, loader)
    torch.testing.assert_close(models[0](rows), models[1](rows))
    assert networks.accuracy(models[2], rows) > 0.9


@pytest.mark.parametrize("row", [[0.5, 0.4, 0.0], [1.5, -0.5, 0.0], [torch.nan, 1.0, 0.0]], ids=str)
def test_a_row_that_is_no_distribution_is_named(row):
    target, head = SOFT.clone(), ConicSVMHead(5, 3)
    target[7] = torch.tensor(row)
    for call in (head.loss, head.fit, lambda X, target: ConicLoss()(X[:, :3], target)):
        with pytest.raises(ValueError, match=r"sum to 1\. But target\[7\]"):
            call(X, target)


def with_ties(n):
    """Two symmetric classes, in which half of the rows have the target [0.5, 0.5]."""
    generator = torch.Generator().manual_seed(n)
    classes = torch.arange(n) % 2
    rows = torch.randn(n, 5, generator=generator) + 2 * one_hot(classes, 5)
    votes = one_hot(classes).float()
    votes[torch.rand(n, generator=generator) < 0.5] = 0.5
    return rows, votes


def fitted_head(rows, votes):
    head = ConicSVMHead(5, 2)
    head.fit(rows, votes)
    return head


def fitted_module(rows, votes):
    model = ConicSVMModule(torch.nn.Linear(5, 5), 5, 2, refit_rows=500)
    networks.trainer().fit(model, DataLoader(TensorDataset(rows, votes), batch_size=64))
    return model


@pytest.mark.parametrize("fit", [fitted_head, fitted_module])
def test_a_tie_favours_neither_class(fit):
    torch.manual_seed(0)
    model = fit(*with_ties(600))
    predicted = model(with_ties(2000)[0]).argmax(1)
    assert (predicted[0::2] == 0).float().mean() > 0.85
    assert (predicted[1::2] == 1).float().mean() > 0.85
