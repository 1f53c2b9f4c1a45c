"""A start saves steps, and changes nothing else."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
import torch
from problems import blobs, clustered, separable

from rsvm_torch import ConicSVMLayer, solve

DATA = {
    "two classes": (*clustered(120, 8, sigma=0.5), None),
    "many classes": (*blobs(90, 6, 4), 4),
    "wide": (*clustered(20, 45), None),
}
FORMS = [{"lam": 2.0}, {"kappa": 0.25}]
X, y, _ = DATA["two classes"]


def nudged(rows):
    return rows + 0.003 * np.random.RandomState(1).standard_normal(rows.shape)


def assert_same_optimum(warm, cold):
    assert np.all(warm.status == "optimal")
    torch.testing.assert_close(warm.objective, cold.objective, rtol=2e-6, atol=0)


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("name", DATA)
def test_a_near_start_takes_fewer_steps(name, form, library, monkeypatch):
    monkeypatch.setattr("rsvm_torch.solver.native.choice.MOST_ROWS", 0)
    rows, labels, K = DATA[name]
    start = solve(nudged(rows), labels, n_classes=K, **form)
    cold, warm = (solve(rows, labels, n_classes=K, **form, start=s) for s in (None, start))
    assert_same_optimum(warm, cold)
    assert warm.n_iter < cold.n_iter


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize("name", DATA)
def test_the_gradient_is_the_cold_one_and_none_reaches_the_start(name, form, monkeypatch):
    monkeypatch.setattr("rsvm_torch.solver.native.choice.MOST_ROWS", 0)
    rows, labels, K = DATA[name]
    layer, before = ConicSVMLayer(**form, n_classes=K), torch.tensor(nudged(rows)).requires_grad_()
    gradients = []
    for start in (None, layer(before, labels)):
        now = torch.tensor(rows, requires_grad=True)
        layer(now, labels, start=start).w.pow(3).sum().backward()
        gradients.append(now.grad)
    assert (gradients[1] - gradients[0]).norm() < 1e-4 * gradients[0].norm()
    assert before.grad is None


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_the_rows_may_differ_in_number_and_be_sparse(form):
    start = solve(X[:-5], y[:-5], **form)
    for rows in (X, scipy.sparse.csr_array(X)):
        assert_same_optimum(solve(rows, y, **form, start=start), solve(X, y, **form))


def test_a_batch_takes_a_start_for_each_problem_or_one_for_all():
    rows, lam = np.stack([X, 2 * X, X[:, ::-1]]), np.array([[0.5], [2.0]])
    cold = solve(rows, y, lam=lam)
    each = solve(rows, y, lam=lam, start=solve(nudged(rows), y, lam=lam))
    assert_same_optimum(each, cold)
    assert each.n_iter.sum() < cold.n_iter.sum()
    assert_same_optimum(solve(rows, y, lam=lam, start=solve(X, y, kappa=0.2)), cold)


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_a_poor_start_costs_little(form):
    cold = solve(X, y, **form)
    poor = [
        solve(X, -y, **form),
        solve(X, y, kappa=1.0),
        solve(X, y, kappa=0.0, on_infeasible="status"),
        solve(*separable(30, 8), kappa=0.0),
        replace(cold, w=1e8 * cold.w),
        replace(cold, factor=0 * cold.factor),
    ]
    for start in poor:
        warm = solve(X, y, **form, start=start)
        assert_same_optimum(warm, cold)
        assert warm.n_iter <= 2 * cold.n_iter


def test_the_interior_point_method_needs_no_start(library):
    rows, labels, _ = DATA["wide"]
    start = solve(nudged(rows), labels, lam=2.0)
    assert torch.equal(solve(rows, labels, lam=2.0, start=start).w, solve(rows, labels, lam=2.0).w)


def test_a_start_that_cannot_be_meant_is_refused():
    good = solve(X, y, lam=1.0)
    for start, cause in (
        (good.w, "must be a Solution"),
        (replace(good, lam=good.lam.repeat(2)), "same batch axes"),
        (replace(good, w=good.w * torch.nan), r"start.w\[0\] is NaN"),
        (replace(good, factor=good.factor * torch.nan), "start.factor.* is NaN"),
        (replace(good, lam=good.lam * torch.nan), "start.lam is NaN"),
    ):
        with pytest.raises(ValueError, match=cause):
            solve(X, y, lam=1.0, start=start)


@pytest.mark.parametrize(
    ("before", "now"), [((3,), (2,)), ((2,), (3,)), ((3,), ()), ((2, 2), (3,)), ((2, 3), (3, 2))]
)
def test_a_start_with_other_batch_axes_is_used_in_part(before, now):
    start = solve(X, y, lam=np.ones(before))
    cold = solve(nudged(X), y, lam=np.ones(now))
    warm = solve(nudged(X), y, lam=np.ones(now), start=start)
    assert_same_optimum(warm, cold)
    assert (warm.n_iter < cold.n_iter).all()


def test_a_short_last_batch_keeps_each_problems_own_start():
    tasks = np.stack([X, -X, X[:, ::-1]])
    start = ConicSVMLayer(1.0)(tasks, y)
    own = solve(tasks[:2], y, lam=1.0, start=ConicSVMLayer(1.0)(tasks[:2], y))
    assert solve(tasks[:2], y, lam=1.0, start=start).n_iter.tolist() == own.n_iter.tolist()


def test_a_start_with_other_columns_or_classes_is_ignored():
    cold = solve(X, y, lam=[1.0, 2.0])
    for start in (solve(X[:, :5], y, lam=1.0), solve(X, y > 0, lam=1.0, n_classes=2)):
        assert torch.equal(solve(X, y, lam=[1.0, 2.0], start=start).w, cold.w)


def test_a_back_end_that_cannot_use_a_start_still_solves():
    start = solve(X[:30], y[:30], lam=1.0)
    assert_same_optimum(solve(X[:30], y[:30], lam=1.0, solver="clarabel", start=start), start)
