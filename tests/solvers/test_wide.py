"""Small wide problems: the methods in sample space, against the literal SDP and differences."""

import numpy as np
import pytest
import torch
from oracles import literal_joint_sdp, literal_sdp
from problems import episodes
from sklearn.exceptions import ConvergenceWarning

from rsvm_torch import ConicSVMLayer, solve
from rsvm_torch.solvers.native import sample_space

# Each has the least and the most rank of V among its eight problems of 25 rows.
KINDS = {
    "hard margin": ({}, 0, 0),
    "centred hard margin": ({"form": "centred"}, 0, 0),
    "near the kink": ({"signal": 0.3, "wrong": 0.4}, 1, 3),
    "centred and wrong": ({"wrong": 0.4, "form": "centred"}, 1, 3),
    "constant column": ({"wrong": 0.4, "form": "constant"}, 1, 1),
}


def ranks(solution):
    return (solution.factor.norm(dim=-2) > 1e-5).sum(-1)


@pytest.mark.parametrize("kind", KINDS)
def test_episodes_are_proved_in_few_steps_and_agree_with_newtons_method(kind, library, monkeypatch):
    options, least_rank, most_rank = KINDS[kind]
    X, y = episodes(25, 200, **options)
    layer = ConicSVMLayer(3.0, n_classes=5)
    found = layer(X, y)
    assert least_rank <= ranks(found).min() and ranks(found).max() <= most_rank
    assert found.gap.max() <= 1e-9 and found.n_iter.max() <= (26 if most_rank else 10)
    monkeypatch.setattr(sample_space, "MOST_ORDER", 0)
    torch.testing.assert_close(found.w, layer(X, y).w, atol=1e-7, rtol=0)


@pytest.mark.parametrize("lam", [0.7, 3.0, 100.0])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_optimum_is_that_of_the_literal_sdp(n_classes, lam):
    X, y = episodes(9, 12, wrong=0.3, form="centred", count=1, n_classes=n_classes)
    X, y = X[0].numpy(), y.numpy()
    c = np.random.RandomState(0).uniform(0.2, 2, 9) * (np.arange(9) > 0)
    if n_classes == 2:
        expected, _ = literal_sdp((2 * y - 1)[:, None] * X, np.eye(12), c, lam)
        found = solve(X, 2 * y - 1, lam=lam, sample_weight=c)
    else:
        expected, _ = literal_joint_sdp(X, y, n_classes, c, lam)
        found = solve(X, y, lam=lam, sample_weight=c, n_classes=n_classes)
    assert found.objective.item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_match_central_differences(kind):
    X, y = episodes(25, 200, **KINDS[kind][0], count=2)
    torch.manual_seed(0)
    inputs = [X, torch.rand(2, 25).double() + 0.7, torch.tensor(3.0).double()]
    directions = [torch.randn_like(value) / value.shape[-1:].numel() for value in inputs]

    def outcome(step):
        X, c, lam = (value + step * d for value, d in zip(inputs, directions, strict=True))
        return ConicSVMLayer(lam, n_classes=5)(X, y, c).w.sin().sum()

    step = torch.zeros((), dtype=torch.float64, requires_grad=True)
    [slope] = torch.autograd.grad(outcome(step), step)
    assert abs(slope) > 1e-4
    assert slope.item() == pytest.approx((outcome(1e-6) - outcome(-1e-6)).item() / 2e-6, rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_awkward_rows_and_weights_are_proved(seed):
    random = np.random.RandomState(seed)
    X, y = episodes(20, 40, wrong=0.3, form=["unit", "centred"][seed % 2], count=3)
    X[:, 1] = X[:, 0]  # a duplicate with another label
    X[0, 2] *= seed % 3 > 0
    X *= torch.tensor(np.exp(seed % 4 * 0.3 * random.randn(20, 1) + 3 * random.randn()))
    c = np.exp(2 * random.randn(3, 20)) * (random.rand(3, 20) > 0.1)
    found = solve(X, y, lam=10 ** random.uniform(-1, 3), sample_weight=c, n_classes=5)
    assert (found.status == "optimal").all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_looser_tol_takes_no_more_steps(kind):
    X, y = episodes(25, 200, **KINDS[kind][0])
    for run in (
        lambda tol: ConicSVMLayer(3.0, n_classes=5, tol=tol)(X, y),
        lambda tol: solve(X, y, lam=3.0, n_classes=5, tol=tol),
    ):
        assert (run(1e-3).n_iter <= run(1e-6).n_iter).all()


@pytest.mark.parametrize("max_iter", [1, 9])
def test_the_stages_share_max_iter(max_iter):
    X, y = episodes(25, 200, **KINDS["near the kink"][0], count=1)
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        early = solve(X[0], y, lam=3.0, n_classes=5, max_iter=max_iter)
    assert early.status == "max_iter" and early.n_iter == max_iter
    assert early.lower_bound <= solve(X[0], y, lam=3.0, n_classes=5).objective <= early.objective
