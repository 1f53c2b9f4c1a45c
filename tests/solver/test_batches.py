"""Problems that step together, and paths that start warm, are each certified on their own."""

import numpy as np
import pytest
import torch
from oracles import recheck
from problems import blobs, clustered, separable
from sklearn.exceptions import ConvergenceWarning

from rsvm_torch import Solution, solve


def test_batch_axes_broadcast(library):
    X, y = map(np.stack, zip(*(clustered(100, 8, seed) for seed in range(3)), strict=True))
    kappa = np.array([[0.05], [0.3], [1.0], [0.6]])
    batch = solve(X, y, kappa=kappa)
    assert batch.w.shape == (4, 3, 8) and batch.z.shape == batch.gamma.shape == (4, 3, 100)
    assert batch.factor.shape[:3] == (4, 3, 8) and (batch.status == "optimal").all()
    for i, j in np.ndindex(4, 3):
        one = Solution(**{name: field[i, j] for name, field in vars(batch).items()})
        objective, bound, loss = recheck(one, X[j], y[j], kappa=kappa[i, 0])
        assert objective - bound <= 1.01e-6 * objective and loss <= kappa[i, 0] * (1 + 1e-9)


@pytest.mark.parametrize("p", [5, 60])
def test_joint_batches_match_separate_solves(p):
    X, y = map(np.stack, zip(*(blobs(40, p, 3, seed) for seed in range(2)), strict=True))
    c, lam = np.random.RandomState(0).rand(2, 40), np.array([[30.0], [0.1], [2.0]])
    batch = solve(X, y, lam=lam, sample_weight=c, n_classes=3)
    assert batch.w.shape == (3, 2, 3, p) and batch.z.shape == (3, 2, 40)
    for i, j in np.ndindex(3, 2):
        alone = solve(X[j], y[j], lam=lam[i, 0], sample_weight=c[j], n_classes=3)
        torch.testing.assert_close(batch.objective[i, j], alone.objective, rtol=2e-6, atol=0)
        torch.testing.assert_close(batch.w[i, j], alone.w, rtol=0, atol=1e-2)


def test_a_path_in_any_order_saves_most_of_the_steps():
    X, y = clustered(3000, 6)
    kappa = np.random.RandomState(0).permutation(np.linspace(0.01, 0.5, 50))
    path, cold = solve(X, y, kappa=kappa), [solve(X, y, kappa=value) for value in kappa[:8]]
    np.testing.assert_allclose(path.objective[:8], [each.objective for each in cold], rtol=2e-6)
    assert path.n_iter.double().mean() < 0.6 * np.mean([each.n_iter for each in cold])


def test_a_path_crosses_into_the_hard_margin_and_survives_repeats(library):
    lam = np.geomspace(1e-3, 1e6, 10).repeat(2)
    X, y = separable(30, 4)
    path = solve(X, y, lam=lam)
    assert (path.status == "optimal").all() and path.z[0].any() and not path.z[-1].any()
    torch.testing.assert_close(
        path.objective[-1], solve(X, y, kappa=0).objective, rtol=2e-6, atol=0
    )


def test_one_failure_leaves_its_neighbours_certified():
    X, y = clustered(100, 5)
    with pytest.warns(ConvergenceWarning, match=r"problem \[1\] of the batch.*1 of 2"):
        batch = solve(np.stack([0 * X, X]), y, lam=1.0, max_iter=2)
    assert batch.status.tolist() == ["optimal", "max_iter"]
