"""The layer on a device gives the CPU's result and gradient, and seldom waits for it."""

from contextlib import contextmanager

import pytest
import torch
from devices import counting
from problems import blobs, clustered, episodes, separable, training_batch

from rsvm_torch import ConicSVMLayer, solve
from rsvm_torch.support import arrays

MOST_WAITS = 30
FORMS = {
    "wide": (episodes(15, 40, wrong=0.4, count=3), {"lam": 3.0, "n_classes": 5}),
    "tall": (clustered(40, 5, sigma=0.5), {"lam": 2.0}),
    "tall, many classes": (blobs(30, 4, 3), {"lam": 2.0, "n_classes": 3}),
    "path": (clustered(20, 5, sigma=0.5), {"lam": [0.5, 2.0]}),
    "large": (clustered(600, 4, sigma=0.5), {"lam": 1.0}),
    "budget": (blobs(20, 4, 3), {"kappa": 0.25, "n_classes": 3}),
    "hard margin": (separable(20, 4, seed=3), {"kappa": 0.0}),
    "cvxpylayers": (clustered(12, 3, sigma=0.5), {"lam": 2.0, "solver": "cvxpylayers"}),
}


def both_passes(form, device="cpu", labels_on=None, wrap=lambda layer: layer, **options):
    """``w``, ``z`` and the gradients of ``X`` and the weights, on the CPU."""
    (X, y), arguments = FORMS[form]
    X = torch.as_tensor(X, device="cpu").clone().to(device).requires_grad_()
    c = torch.linspace(0, 2, X.shape[-2], device="cpu").to(labels_on or device).requires_grad_()
    y = torch.as_tensor(y, device="cpu").to(labels_on or device)
    found = wrap(ConicSVMLayer(**arguments))(X, y, c, **options)
    (found.w.sin().sum() + found.z.sum() + found.objective.sum()).backward()
    assert {value.device for value in vars(found).values() if torch.is_tensor(value)} == {X.device}
    return [value.detach().cpu() for value in (found.w, found.z, X.grad, c.grad)]


def assert_same(found, expected):
    torch.testing.assert_close(found, expected, atol=1e-5, rtol=1e-4)


@contextmanager
def deterministic():
    torch.use_deterministic_algorithms(True)
    try:
        yield
    finally:
        torch.use_deterministic_algorithms(False)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_cpus_result_and_gradient(form, device):
    assert_same(both_passes(form, device), both_passes(form))


@pytest.mark.parametrize("form", ["wide", "large"])
def test_the_labels_the_weights_and_a_start_may_stay_on_the_cpu(form, device):
    (X, y), arguments = FORMS[form]
    start = solve(X, y, **arguments)
    assert_same(both_passes(form, device, labels_on="cpu", start=start), both_passes(form))


@pytest.mark.parametrize("rows_on", ["cpu", None])
@pytest.mark.parametrize("form", ["wide", "budget", "cvxpylayers"])
def test_torchs_default_device_changes_nothing(form, rows_on, device):
    expected = both_passes(form)
    with torch.device(device):
        assert_same(both_passes(form, rows_on or device), expected)


@pytest.mark.parametrize("form", ["wide", "budget"])
def test_deterministic_algorithms_repeat_to_the_last_bit(form, device, monkeypatch):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    with deterministic():
        first, second = (both_passes(form, device) for _ in range(2))
    assert all(map(torch.equal, first, second))
    assert_same(first, both_passes(form))


@pytest.mark.parametrize("form", ["wide", "large"])
def test_autocast_and_compile_change_nothing(form, cuda):
    expected = both_passes(form)
    with torch.autocast("cuda"):
        assert_same(both_passes(form, cuda), expected)
    assert_same(both_passes(form, cuda, wrap=torch.compile), expected)


@pytest.mark.parametrize("form", ["wide", "large", "budget"])
def test_torchs_default_precision_changes_nothing(form, device):
    """Lightning's true precisions set it."""
    (X, y), arguments = FORMS[form]
    X = torch.as_tensor(X)
    expected = solve(X, y, **arguments).objective
    torch.set_default_dtype(torch.bfloat16)
    try:
        found = solve(X.to(device), y, **arguments).objective
    finally:
        torch.set_default_dtype(torch.float32)
    torch.testing.assert_close(found.cpu(), expected, rtol=2e-6, atol=0)


def tall_batch():
    X, y = training_batch("Gaussian", 1280, 32)
    return X.view(10, 128, 32), y.view(10, 128)


@pytest.mark.parametrize(
    ("rows", "n_classes"),
    [
        *((episodes(n, 640, signal=0.5, wrong=wrong), 5) for n in (25, 75) for wrong in (0, 0.4)),
        (episodes(25, 640, signal=0.5, wrong=0.4, count=256), 5),
        (tall_batch(), None),
    ],
    ids=["25", "25 wrong", "75", "75 wrong", "256 episodes", "tall"],
)
def test_both_passes_seldom_wait(rows, n_classes, device):
    X, y = rows[0].float().to(device).requires_grad_(), rows[1].to(device)
    with counting() as work:
        found = ConicSVMLayer(3.0, n_classes=n_classes)(X, y)
        found.w.sum().backward()
    assert (found.status == "optimal").all()
    assert len(work.waits) <= MOST_WAITS


def test_learned_weights_and_a_start_add_few_waits_and_the_backward_pass_none(device):
    X, y = (value.to(device) for value in episodes(25, 640, signal=0.5, wrong=0.4))
    c = (torch.arange(25) % 6 / 3).to(device).requires_grad_()
    lam = torch.full((8,), 3.0).to(device).requires_grad_()
    layer = ConicSVMLayer(3.0, n_classes=5)
    start = layer(X, y)
    with counting() as forward:
        found = layer(X, y, c, lam=lam, start=start)
    with counting() as backward:
        found.w.sum().backward()
    assert len(forward.waits) <= MOST_WAITS and not backward.waits


def test_a_device_takes_a_large_problem_in_larger_blocks(device, monkeypatch):
    X, y = (torch.tensor(value).to(device) for value in clustered(60_000, 30))

    def kernels_on_rows():
        with counting() as work:
            assert solve(X, y, lam=1.0).status == "optimal"
        return sum(kernel.startswith("solver/rows/dense.py") for kernel in work.kernels)

    few = kernels_on_rows()
    monkeypatch.setattr(arrays, "DEVICE_BLOCK_ENTRIES", arrays.BLOCK_ENTRIES)
    assert kernels_on_rows() > 2 * few
