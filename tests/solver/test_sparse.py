"""Sparse rows, and the method that needs only products with them."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import torch
from oracles import joint_objective
from problems import blobs, clustered, text

from rsvm_torch import ConicSVMLayer, solve

X, y = text(90, 60, 3)


def assert_same_optimum(first, second):
    assert np.all(first.status == "optimal") and np.all(second.status == "optimal")
    torch.testing.assert_close(first.objective, second.objective, rtol=2e-6, atol=0)


@pytest.mark.parametrize("form", [{"lam": [0.5, 3.0, 1e3]}, {"kappa": [0, 0.05, 0.3]}], ids=str)
@pytest.mark.parametrize("n_classes", [None, 3])
def test_products_alone_reach_the_dense_optimum(n_classes, form, request):
    rows, labels = text(30, 200, n_classes or 2)
    arguments = {"y": labels if n_classes else 2 * labels - 1, "n_classes": n_classes, **form}
    dense = solve(rows.toarray(), **arguments)
    assert_same_optimum(solve(rows, **arguments), dense)
    request.getfixturevalue("only_products")
    found = solve(rows, **arguments)
    assert_same_optimum(found, dense)
    assert (found.lower_bound <= dense.objective).all()


@pytest.mark.parametrize("n_classes", [None, 4])
def test_dense_rows_by_products_alone(n_classes, library, request):
    rows, labels = blobs(200, 60, 4) if n_classes else clustered(200, 60)
    arguments = {"X": rows[:, 1:], "y": labels, "lam": 0.3, "n_classes": n_classes}
    factored = solve(**arguments)
    request.getfixturevalue("only_products")
    assert_same_optimum(solve(**arguments), factored)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"])
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_every_format_works(layout):
    counts = (3 * X.toarray()).astype(int)
    given = getattr(scipy.sparse, f"{layout}_matrix")(counts)
    assert_same_optimum(*(solve(rows, y, lam=1.0, n_classes=3) for rows in (given, counts)))


def test_duplicate_unsorted_and_cancelling_entries_are_summed_in_a_copy():
    data, columns = np.array([1.0, 2.0, 3.0, 5.0, -5.0, 0.0, 1.0]), [2, 0, 2, 1, 1, 0, 1]
    rows = scipy.sparse.csr_array((data.copy(), columns, [0, 3, 5, 5, 7]), (4, 5))
    found = solve(rows, [1, -1, 1, -1], kappa=0.6)
    assert (rows.data == data).all() and rows.indices.tolist() == columns
    assert_same_optimum(found, solve(rows.toarray(), [1, -1, 1, -1], kappa=0.6))
    assert found.z[1:3].tolist() == [1, 1] and not found.w[3:].any()
    assert solve(0 * rows, [1, -1, 1, -1], lam=2.0).objective.item() == pytest.approx(8)


def test_memory_follows_the_nonzeros():
    rows, labels = text(3000, 40_000, 3)
    tracemalloc.start()
    solution = solve(rows, labels, lam=1.0, n_classes=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status == "optimal" and peak < 8 * 3000**2  # below even the kernel matrix
    objective = joint_objective(solution, rows, labels, lam=1.0)[0]
    assert objective == pytest.approx(solution.objective.item(), rel=1e-9)


def test_empty_columns_change_nothing():
    spaced = scipy.sparse.kron(X, [[0, 1, 0]])
    found, plain = (solve(rows, y, lam=[1.0, 2.0], n_classes=3) for rows in (spaced, X))
    assert_same_optimum(found, plain)
    torch.testing.assert_close(found.w[..., 1::3], plain.w, rtol=0, atol=1e-3)
    assert not found.w[..., ::3].any() and not found.factor[:, ::3].any()


def test_a_loose_tol_takes_fewer_steps():
    rough, tight = (solve(X, y, lam=1.0, n_classes=3, tol=tol) for tol in (1e-2, 1e-8))
    assert rough.n_iter < tight.n_iter and rough.lower_bound <= tight.objective <= rough.objective


def test_light_rows_do_not_slow_a_hard_margin():
    X, y = text(150, 1500, 6)
    weight = np.append(np.geomspace(0.003, 1, 15), np.ones(135))
    even = solve(X, y, lam=1000.0, n_classes=6)
    uneven = solve(X, y, lam=1000.0, n_classes=6, sample_weight=weight)
    assert uneven.status == "optimal" and uneven.n_iter <= 2 * even.n_iter


def test_bad_sparse_input_is_named():
    broken = X.tolil()
    broken[7, 5] = np.nan
    with pytest.raises(ValueError, match=r"X\[7, 5\] is NaN"):
        solve(broken, y, lam=1.0, n_classes=3)
    with pytest.raises(ValueError, match="sparse, which solver='clarabel' cannot take"):
        solve(X, y, lam=1.0, n_classes=3, solver="clarabel")
    with pytest.raises(ValueError, match="X is sparse"):
        ConicSVMLayer(1.0, n_classes=3)(X, y)
    with pytest.raises(ValueError, match="SciPy"):
        solve(torch.eye(3).to_sparse(), [1, 1, -1], lam=1.0)


def test_a_dense_block_among_sparse_columns_gives_the_dense_solution():
    random = np.random.default_rng(0)
    X = random.normal(size=(40, 90)) * (random.random((40, 90)) < np.tile([1, 0.05, 0.05], 30))
    y = np.arange(40) % 3
    dense, sparse = (
        solve(rows, y, lam=0.3, n_classes=3, tol=1e-8) for rows in (X, scipy.sparse.csr_array(X))
    )
    assert dense.w.abs().max() > 0.01
    np.testing.assert_allclose(sparse.w, dense.w, atol=1e-4)
