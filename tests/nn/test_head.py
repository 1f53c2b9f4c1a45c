from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from sklearn.datasets import load_digits, make_blobs, make_classification
from sklearn.metrics import balanced_accuracy_score
from torch import nn
from torch.fx import symbolic_trace
from torch.utils.checkpoint import checkpoint

from rsvm_torch import ConicLoss, ConicSVC, ConicSVMHead
from rsvm_torch.datasets import flip_labels
from rsvm_torch.nn.head_solver import HeadSolver


def blobs(n_classes, n=60, spread=2.0):
    centers = 10 * np.vstack([np.eye(4), -np.eye(4)])[:n_classes]  # each separable from the rest
    X, y = make_blobs(n, 4, centers=centers, cluster_std=spread, random_state=0)
    return torch.tensor(X).float(), torch.tensor(y)


def overlapping(n):
    """Three classes with a gradient. Separable ones may all meet their margins, and have none."""
    return blobs(3, n, spread=10.0)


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
        gradient(ConicSVMHead(4, 3, solver=solver, differentiate=differentiate), *overlapping(24))
        for solver in ("auto", "cvxpylayers")
    )
    assert (native - other).norm() < 1e-2 * native.norm()


def test_differentiating_through_the_solve_gives_the_true_gradient():
    X, y = overlapping(18)
    head = ConicSVMHead(4, 3, differentiate=True).eval()
    leaf = X.double()
    assert gradient(head, leaf, y).norm() > 1e-3
    assert torch.autograd.gradcheck(
        lambda X: head.loss(X, y), leaf.requires_grad_(), fast_mode=True
    )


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
    head, optimizer = ConicSVMHead(8, 4, tol=1e-2), torch.optim.Adam(net.parameters(), 3e-3)
    criterion = head.loss if method == "head" else ConicLoss()
    for _ in range(40 if method == "head" else 80):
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
    torch.manual_seed(0)
    y = torch.arange(200) % 2
    X = torch.randn(200, 6) + 4 * y[:, None] * torch.eye(6)[0]
    net, head = nn.Linear(6, 1), ConicSVMHead(1, 2, tol=1e-2)
    net.load_state_dict({"weight": torch.full((1, 6), 0.2), "bias": torch.zeros(1)})
    optimizer = torch.optim.Adam(net.parameters(), 1e-2)
    for row, label in zip(X, y, strict=True):
        optimizer.zero_grad()
        head.loss(net(row[None]), label[None]).backward()
        optimizer.step()
    assert net.weight[0, 0] > 2 * net.weight[0, 1:].abs().mean()


@pytest.mark.parametrize("form", [{}, {"kappa": 0.2}, {"lam": 300.0}, {"tol": 1e-2}], ids=str)
def test_every_batch_is_certified(form):
    (X, y), head = blobs(8, 160), ConicSVMHead(4, 8, **form)
    for rows in torch.arange(80).split(20):
        gradient(head, X[rows], y[rows])
        assert 0 <= head.gap <= head.tol


def test_solves_grow_rare_and_resume_on_schedule(monkeypatch):
    (X, y), head, solved = blobs(3), ConicSVMHead(4, 3, solve_every=4), []
    solve = HeadSolver.solve_batch
    monkeypatch.setattr(
        HeadSolver, "solve_batch", lambda *given: solved.append(step) or solve(*given)
    )
    for step in range(26):
        if step == 18:
            state, head = head.state_dict(), ConicSVMHead(4, 3, solve_every=4)
            head.load_state_dict(state)
        gradient(head, X, y)
    assert solved == [0, 1, 2, 3, 4, 6, 8, 12, 16, 20, 24]
    always = ConicSVMHead(4, 3, differentiate=True)
    always.load_state_dict(head.state_dict())
    gradient(always, X, y)
    assert solved[-1] == step


def test_a_step_with_no_solve_reads_no_value():
    """A tensor on the meta device has none, as one on a GPU has none without a wait."""
    (X, y), head = blobs(3), ConicSVMHead(4, 3, class_weight="balanced")
    for _ in range(9):
        gradient(head, X, y)
    head.to("meta")
    assert gradient(head, X.to("meta"), y.to("meta")).shape == X.shape


def test_two_losses_with_one_backward_pass_both_count():
    (X, y), head = blobs(3), ConicSVMHead(4, 3)
    X.requires_grad_()
    (head.loss(X[y < 2], y[y < 2]) + head.loss(X[y == 2], y[y == 2])).backward()
    assert head.running_rows.min() > 18 and head.steps == 2
    torch.testing.assert_close(head.running_moments[0], X.mean(0), atol=0.2, rtol=0)


def test_a_half_head_keeps_its_state_in_float32():
    (X, y), head = blobs(3), ConicSVMHead(4, 3).half()
    X = (500 * X).half()
    assert all(gradient(head, X[:n], y[:n]).isfinite().all() for n in (60, 60, 8))
    assert head.running_moments[1].min() > 65504
    head.fit(X, y)
    assert head(X).dtype == torch.float16 and (head(X).argmax(1) == y).all()


def test_works_while_another_thread_compiles(monkeypatch):
    (X, y), head = blobs(3), ConicSVMHead(4, 3).eval()
    expected = head.loss(X, y.roll(1))
    monkeypatch.setattr(torch.compiler, "is_compiling", lambda: True)  # it is global
    assert head.loss(X, y.roll(1)) == expected


def test_a_rare_class_that_overlaps_the_rest_is_kept():
    torch.manual_seed(0)
    y = (torch.arange(4000) < 100).long()
    X, head = torch.randn(4000, 4) + 1.2 * y[:, None], ConicSVMHead(4, 2)
    head.fit(X, y)
    best = (X[:100].sum(1) * 1.2 - 2.88 > np.log(39)).float().mean()  # the Bayes rule's recall
    assert head(X[:100]).argmax(1).float().mean() > best


@pytest.mark.parametrize("reentrant", [False, True])
def test_activation_checkpointing_changes_no_gradient(reentrant):
    (X, y), plain, inner = blobs(3), ConicSVMHead(4, 3), ConicSVMHead(4, 3)
    wrapped = SimpleNamespace(loss=partial(checkpoint, inner.loss, use_reentrant=reentrant))
    for shift in range(3):
        labels = y.roll(shift)
        torch.testing.assert_close(gradient(wrapped, X, labels), gradient(plain, X, labels))


def test_torch_func_and_compilation_give_the_same_gradient():
    (X, y), head = blobs(3), ConicSVMHead(4, 3).eval()
    expected, compiled = gradient(head, X, y.roll(1)), torch.compile(head.loss, backend="eager")
    torch.testing.assert_close(torch.func.grad(head.loss)(X, y.roll(1)), expected)
    torch.testing.assert_close(gradient(SimpleNamespace(loss=compiled), X, y.roll(1)), expected)


def test_a_state_from_a_newer_release_is_refused():
    state = ConicSVMHead(4, 3).state_dict()
    state._metadata[""]["version"] += 1
    with pytest.raises(ValueError, match="Upgrade rsvm-torch"):
        ConicSVMHead(4, 3).load_state_dict(state)


def test_a_restored_head_trains_on_as_the_original():
    (X, y), head, restored = blobs(3), ConicSVMHead(4, 3), ConicSVMHead(4, 3)
    gradient(head, X, y)
    restored.load_state_dict(head.state_dict())
    for shift in range(4):
        assert gradient(restored, X, y.roll(shift)).equal(gradient(head, X, y.roll(shift)))


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16, torch.float64])
def test_trains_and_fits_in_any_precision(dtype):
    (X, y), head = blobs(3), ConicSVMHead(4, 3).to(dtype)
    with torch.autocast("cpu"):
        for shift in range(3):
            assert gradient(head, X.to(dtype), y.roll(shift)).isfinite().all()
        head.fit(X.to(dtype), y)
    assert (head(X.to(dtype)).argmax(1) == y).float().mean() > 0.95


@pytest.mark.parametrize(("n_classes", "shape"), [(2, (1,)), (4, (4,))])
def test_the_solution_has_a_class_axis(n_classes, shape):
    solution = ConicSVMHead(4, n_classes).fit(*blobs(n_classes))
    assert solution.w.shape == (*shape, 5) and solution.z.shape == (*shape, 60)
    assert solution.gap.shape == solution.status.shape == shape


@pytest.mark.parametrize("weights", [[0.97, 0.03], [0.125] * 8], ids=["rare", "crowded"])
def test_fits_as_well_as_the_estimator(weights):
    X, y = make_classification(
        3000, 6, n_informative=6, n_redundant=0, n_classes=len(weights), n_clusters_per_class=1,
        weights=weights, flip_y=0, class_sep=1.5, random_state=0,
    )  # fmt: skip
    head = ConicSVMHead(6, len(weights))
    head.fit(torch.tensor(X[:1000]), y[:1000])
    ours, theirs = head(torch.tensor(X)).argmax(1), ConicSVC().fit(X[:1000], y[:1000]).predict(X)
    ours, theirs = (balanced_accuracy_score(y[1000:], each[1000:]) for each in (ours, theirs))
    assert ours > max(theirs - 0.02, 0.7)


def test_a_weighted_sample_stands_for_the_repeated_rows():
    (X, y), whole, sampled = blobs(3), ConicSVMHead(4, 3), ConicSVMHead(4, 3)
    whole.fit(X.repeat_interleave(y + 1, 0), y.repeat_interleave(y + 1))
    sampled.fit(X, y, y + 1.0)
    torch.testing.assert_close(sampled(X), whole(X), atol=0.02, rtol=0)


@pytest.mark.parametrize("class_weight", ["auto", [1, 2], {3: 1}, [1, -1, 1], [0, 0, 1]], ids=str)
def test_a_bad_class_weight_is_named(class_weight):
    with pytest.raises(ValueError, match="class_weight must"):
        ConicSVMHead(4, 3, class_weight=class_weight)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_survives_scripting_and_weight_averaging():
    (X, y), head = blobs(3), ConicSVMHead(4, 3)
    head.fit(X, y)
    averaged = torch.optim.swa_utils.AveragedModel(head, use_buffers=True)
    for _ in range(2):
        averaged.update_parameters(head)
    for copy in (
        averaged,
        torch.jit.script(head),
        torch.jit.trace(head, X[:2]),
        symbolic_trace(head),
        torch.vmap(head),
    ):
        torch.testing.assert_close(copy(X), head(X))
