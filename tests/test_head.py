import numpy as np
import pytest
import torch
from sklearn.datasets import load_digits, make_blobs
from torch import nn

from rsvm_torch import ConicLoss, ConicSVMHead
from rsvm_torch.datasets import flip_labels


def blobs(n_classes, n=60):
    centers = 10 * np.vstack([np.eye(4), -np.eye(4)])[:n_classes]  # each separable from the rest
    X, y = make_blobs(n, 4, centers=centers, cluster_std=2.0, random_state=0)
    return torch.tensor(X).float(), torch.tensor(y)


def gradient(head, X, y):
    X = X.clone().requires_grad_()
    head.loss(X, y).backward()
    return X.grad


@pytest.mark.parametrize("form", [{}, {"kappa": 0.2}], ids=str)
@pytest.mark.parametrize(("n_classes", "scale"), [(2, 1e-6), (3, 1.0), (6, 1e6)])
def test_fits_features_of_any_scale(n_classes, scale, form):
    X, y = blobs(n_classes, 120)
    head = ConicSVMHead(4, n_classes, **form)
    assert (head.fit(scale * (X + 50), y).status == "optimal").all()
    assert (head(scale * (X + 50)).argmax(1) == y).float().mean() > 0.95


@pytest.mark.parametrize("differentiate", [False, True])
def test_the_back_ends_give_the_same_gradient(differentiate):
    native, other = (
        gradient(ConicSVMHead(4, 3, solver=solver, differentiate=differentiate), *blobs(3, 24))
        for solver in ("auto", "cvxpylayers")
    )
    assert (native - other).norm() < 1e-2 * native.norm()


def test_differentiating_through_the_solve_gives_the_true_gradient():
    X, y = blobs(3, 18)
    head = ConicSVMHead(4, 3, differentiate=True).eval()
    assert torch.autograd.gradcheck(lambda X: head.loss(X, y), X.double().requires_grad_())


@pytest.mark.parametrize("form", [{}, {"kappa": 0.2}], ids=str)
@pytest.mark.parametrize("warm", [False, True])
def test_odd_batches_give_finite_gradients(warm, form):
    (X, y), head = blobs(5), ConicSVMHead(4, 5, **form)
    if warm:
        gradient(head, X, y)
    for rows in (y < 3, y < 2, y == 0, slice(1), slice(2)):
        assert gradient(head, X[rows], y[rows]).isfinite().all()
    assert gradient(head, 0 * X, y).isfinite().all()
    for rows in (y > 2, y == 4):
        head.fit(X[rows], y[rows])
        assert (head(X[rows]).argmax(1) == y[rows]).float().mean() > 0.85


def test_predicts_from_a_state_dict_and_an_exported_graph():
    (X, y), head, restored = blobs(3), ConicSVMHead(4, 3), ConicSVMHead(4, 3)
    head.fit(X, y)
    with pytest.raises(RuntimeError, match=r"head\.fit"):
        restored(X)
    restored.load_state_dict(head.state_dict())
    exported = torch.export.export(restored, (X,), dynamic_shapes=[{0: torch.export.Dim.AUTO}])
    torch.testing.assert_close(exported.module()(X[:7]), head(X)[:7])


def test_bad_input_is_named():
    (X, y), head = blobs(3), ConicSVMHead(4, 3)
    with pytest.raises(ValueError, match=r"features\[0, 0\] is NaN"):
        head.loss(X * torch.nan, y)
    with pytest.raises(ValueError, match="from 0 to 2"):
        head.fit(X, y - 1)
    with pytest.raises(ValueError, match=r"shape \(n, 4\)"):
        head.loss(X[:, :3], y)


@pytest.mark.parametrize("method", ["head", "loss"])
def test_training_neither_collapses_nor_memorises(method):
    X, y = load_digits(n_class=4, return_X_y=True)
    X, noisy = torch.tensor(X / 16).float(), torch.tensor(flip_labels(y, 0.3, random_state=0))
    torch.manual_seed(0)
    net = nn.Sequential(nn.Linear(64, 256), nn.ReLU(), nn.Linear(256, 8 if method == "head" else 4))
    head, optimizer = ConicSVMHead(8, 4), torch.optim.Adam(net.parameters(), 3e-3)
    criterion = head.loss if method == "head" else ConicLoss()
    for _ in range(80):
        for rows in torch.randperm(len(y)).split(128):
            optimizer.zero_grad()
            criterion(net(X[rows]), noisy[rows]).backward()
            optimizer.step()
    if method == "head":
        head.fit(net(X), noisy)
        net.append(head)
    assert (net(X).argmax(1).numpy() == y)[noisy.numpy() != y].mean() > 0.85


@pytest.mark.parametrize("class_weight", ["balanced", {1: 10}, [1, 10], torch.tensor([1, 10])])
def test_class_weight_favours_a_class_in_fitting_and_in_training(class_weight):
    torch.manual_seed(0)
    y = (torch.arange(440) < 40).long()
    X = torch.randn(440, 4) + 0.5 * y[:, None]
    recalls, pulls = [], []
    for head in (ConicSVMHead(4, 2), ConicSVMHead(4, 2, class_weight=class_weight)):
        head.fit(X, y)
        recalls.append(head(X[:40]).argmax(1).float().mean())
        pull = gradient(head, X, y).norm(dim=1)
        pulls.append(pull[:40].sum() / pull.sum())
    assert recalls[0] < 0.4 < 0.6 < recalls[1] and pulls[1] > 0.3


def test_batches_of_one_row_train():
    X, y = blobs(3, 150)
    torch.manual_seed(0)
    net, head = nn.Linear(4, 4), ConicSVMHead(4, 3)
    for row, label in zip(X, y, strict=True):
        head.loss(net(row[None]), label[None]).backward()
    assert net.weight.grad.norm() > 1e-2 and net.weight.grad.isfinite().all()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_survives_scripting_and_weight_averaging():
    (X, y), head = blobs(3), ConicSVMHead(4, 3)
    head.fit(X, y)
    averaged = torch.optim.swa_utils.AveragedModel(head, use_buffers=True)
    for _ in range(2):
        averaged.update_parameters(head)
    for copy in (averaged, torch.jit.script(head), torch.jit.trace(head, X[:2])):
        torch.testing.assert_close(copy(X), head(X))
