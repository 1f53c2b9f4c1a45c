"""Small problems: the interior-point method, against the literal SDP, Newton and differences."""

import numpy as np
import pytest
import torch
from oracles import literal_joint_sdp, literal_sdp
from problems import awkward_problem, blobs, clustered, episodes
from sklearn.exceptions import ConvergenceWarning

from rsvm_torch import ConicSVMLayer, solve
from rsvm_torch.solver import dispatch
from rsvm_torch.solver.native import choice, small, waves
from rsvm_torch.solver.native.interior import method

# Each has the least and the most rank of V among its eight problems of 25 rows.
KINDS = {
    "hard margin": ({}, 0, 0),
    "centred hard margin": ({"form": "centred"}, 0, 0),
    "near the kink": ({"signal": 0.3, "wrong": 0.4}, 1, 3),
    "centred and wrong": ({"wrong": 0.4, "form": "centred"}, 1, 3),
    "constant column": ({"wrong": 0.4, "form": "constant"}, 1, 1),
}


@pytest.fixture
def use(monkeypatch):
    """Choose the method."""
    return lambda chosen: monkeypatch.setattr(dispatch, "choose_method", lambda batch: chosen)


@pytest.fixture
def interior_alone(use, monkeypatch):
    """Give it every problem, and no Newton's method to fall back on."""
    use(small.solve_small)
    monkeypatch.delattr(small, "solve_in_waves")


def ranks(solution):
    return (solution.factor.norm(dim=-2) > 1e-5).sum(-1)


@pytest.mark.parametrize("kind", KINDS)
def test_episodes_are_proved_in_few_steps_and_agree_with_newtons_method(kind, library, use):
    options, least_rank, most_rank = KINDS[kind]
    X, y = episodes(25, 200, **options)
    layer = ConicSVMLayer(3.0, n_classes=5)
    found = layer(X, y)
    assert least_rank <= ranks(found).min() and ranks(found).max() <= most_rank
    assert found.gap.max() <= 1e-9 and found.n_iter.max() <= (15 if most_rank else 10)
    use(waves.solve_in_waves)
    torch.testing.assert_close(found.w, layer(X, y).w, atol=1e-7, rtol=0)


@pytest.mark.parametrize("lam", [0.7, 3.0, 100.0])
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("p", [3, 12])
def test_the_optimum_is_that_of_the_literal_sdp(p, n_classes, lam, interior_alone):
    X, y = episodes(9, p, wrong=0.3, form="centred", count=1, n_classes=n_classes)
    X, y = X[0].numpy(), y.numpy()
    c = np.random.RandomState(0).uniform(0.2, 2, 9) * (np.arange(9) > 0)
    if n_classes == 2:
        expected, _ = literal_sdp((2 * y - 1)[:, None] * X, np.eye(p), c, lam)
        found = solve(X, 2 * y - 1, lam=lam, sample_weight=c)
    else:
        expected, _ = literal_joint_sdp(X, y, n_classes, c, lam)
        found = solve(X, y, lam=lam, sample_weight=c, n_classes=n_classes)
    assert found.objective.item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_match_central_differences(kind, interior_alone):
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


@pytest.mark.parametrize("max_iter", [1, 6])
def test_the_stages_share_max_iter(max_iter):
    X, y = episodes(25, 200, **KINDS["near the kink"][0], count=1)
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        early = solve(X[0], y, lam=3.0, n_classes=5, max_iter=max_iter)
    assert early.status == "max_iter" and early.n_iter == max_iter
    assert early.lower_bound <= solve(X[0], y, lam=3.0, n_classes=5).objective <= early.objective


def gradients(X, y, sample_weight, lam, n_classes):
    inputs = [torch.tensor(value, requires_grad=True) for value in (X, sample_weight, lam)]
    found = ConicSVMLayer(inputs[2], n_classes=n_classes)(inputs[0], y, inputs[1])
    total = found.w.sin().sum() + found.z.cumsum(-1).sin().sum() + found.objective.log().sum()
    return found, torch.autograd.grad(total, inputs)


@pytest.mark.filterwarnings("ignore:The conic SVM's w is zero")
@pytest.mark.parametrize("seed", range(40))
def test_awkward_problems_get_newtons_solution_and_gradients(seed, interior_alone, use):
    arguments = awkward_problem(seed)[1]
    found, slopes = gradients(**arguments)
    assert found.gap <= 1e-9 and found.n_iter <= 20
    use(waves.solve_in_waves)
    expected, expected_slopes = gradients(**arguments)
    torch.testing.assert_close(found.w, expected.w, atol=1e-7, rtol=0)
    for slope, expected_slope in zip(slopes, expected_slopes, strict=True):
        assert (slope - expected_slope).norm() <= 1e-4 * expected_slope.norm() + 1e-6


@pytest.mark.parametrize("p", [4, 30])
def test_a_row_without_weight_changes_nothing_and_has_its_own_gradient(p, interior_alone):
    X, y = blobs(20, p, 3)
    X[:3] *= [[0.0], [1e3], [1.0]]
    y[2] = (y[2] + 1) % 3
    c = 1.0 * (np.arange(20) >= 3)
    padded, (of_X, of_c, _) = gradients(X, y, c, 0.3, 3)
    plain = ConicSVMLayer(0.3, n_classes=3)(X[3:], y[3:])
    torch.testing.assert_close(padded.w, plain.w, atol=1e-7, rtol=0)

    def outcome(X, c):
        found = ConicSVMLayer(0.3, n_classes=3)(X, y, c)
        return found.w.sin().sum() + found.z.cumsum(-1).sin().sum() + found.objective.log()

    row = np.arange(20) == 2
    slope = (outcome(X, c + 1e-6 * row) - outcome(X, c)) / 1e-6
    assert abs(slope) > 1e-3 and of_c[2].item() == pytest.approx(slope.item(), rel=1e-3)
    move = row[:, None] * np.random.RandomState(0).randn(p)
    slope = (outcome(X + 1e-5 * move, c) - outcome(X - 1e-5 * move, c)) / 2e-5
    assert (of_X.numpy() * move).sum() == pytest.approx(slope.item(), rel=1e-4)


@pytest.mark.parametrize("lam", [1e-4, 1e-2])
def test_a_penalty_that_gives_up_every_row_is_proved(lam, interior_alone):
    X, y = clustered(12, 20)
    found = solve(X, y, lam=lam)
    assert found.w.norm() < 1e-6 and found.objective.item() == pytest.approx(12 * lam)


@pytest.mark.parametrize("wrong", [0.0, 0.4])
def test_a_cpu_tries_only_the_hard_margin_on_more_rows(wrong, monkeypatch):
    X, y = episodes(25, 200, wrong=wrong, count=2)
    expected = solve(X, y, lam=3.0, n_classes=5)
    monkeypatch.setattr(choice, "MOST_CPU_ROWS", 24)
    monkeypatch.delattr(method, "central_path")
    found = solve(X, y, lam=3.0, n_classes=5)
    torch.testing.assert_close(found.objective, expected.objective, rtol=2e-6, atol=0)
    assert torch.equal(found.n_iter, expected.n_iter) == (not wrong)


def test_polishing_that_fails_returns_to_the_path(interior_alone, monkeypatch):
    X, y = episodes(25, 200, **KINDS["near the kink"][0])
    expected = solve(X, y, lam=3.0, n_classes=5)
    monkeypatch.setattr(method, "NEAR", (10.0,))
    with pytest.raises(NameError, match="solve_in_waves"):  # polishing alone is not enough
        solve(X, y, lam=3.0, n_classes=5)
    monkeypatch.setattr(method, "NEAR", (10.0, 1e-7))
    found = solve(X, y, lam=3.0, n_classes=5)
    torch.testing.assert_close(found.objective, expected.objective, rtol=2e-6, atol=0)


def test_what_is_left_unproved_goes_on_to_newtons_method(library, monkeypatch):
    X, y = episodes(25, 200, **KINDS["near the kink"][0], count=4)
    arguments = X.numpy(), y, np.ones(25), 3.0, 5
    expected, expected_slopes = gradients(*arguments)
    start = method.central_path.start

    def spoilt(data):
        path, point = start(data)
        point.S[1::2] *= -1
        return path, point

    monkeypatch.setattr(method.central_path, "start", spoilt)
    found, slopes = gradients(*arguments)
    assert found.gap.max() <= 1e-9
    assert (found.n_iter == expected.n_iter).tolist() == [True, False, True, False]
    torch.testing.assert_close(slopes, expected_slopes, atol=1e-5, rtol=1e-4)


def test_a_batch_that_is_cut_gives_the_same_solutions(monkeypatch):
    X, y = episodes(15, 40, wrong=0.4, count=5)
    whole = solve(X, y, lam=[[1.0], [5.0]], n_classes=5)
    monkeypatch.setattr(small, "CPU_ENTRIES", 40_000)
    torch.testing.assert_close(solve(X, y, lam=[[1.0], [5.0]], n_classes=5).w, whole.w)
