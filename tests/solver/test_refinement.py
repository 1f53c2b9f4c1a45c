"""A descent ends at a minimum of its loss, as SciPy finds it from the definition."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from scipy.sparse import coo_array, csr_array
from sklearn.datasets import make_blobs

from rsvm_torch import ConicSVC
from rsvm_torch.datasets import flip_labels, make_gaussians
from rsvm_torch.solver.native import descent
from rsvm_torch.solver.row_losses import bounded_loss, logistic_loss


def squared_distance(scores, label):
    """To the scores in which the label leads by √2: the dual is non-negative least squares."""
    unit = np.eye(len(scores))
    normals = np.delete(unit[label] - unit, label, 0).T
    apex = np.sqrt(2) * unit[label]
    return np.sum((normals @ scipy.optimize.nnls(normals, apex - scores)[0]) ** 2)


def test_two_classes():
    X, y = make_gaussians(150, 3, sigma=0.5, outliers="spread", random_state=0)
    model = ConicSVC(lam=2.0, standardize=False, fit_intercept=False).fit(X, y)

    def objective(w):
        squared = np.maximum(0, 1 - y * (X @ w)) ** 2
        return w @ w + 2.0 * (squared / (squared + 4)).sum()

    found = scipy.optimize.minimize(objective, model.convex_coef_[0]).x
    np.testing.assert_allclose(model.coef_[0], found, atol=1e-4)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("most_products", [0, 1000], ids=["diagonal", "full"])
def test_many_classes(sparse, most_products, monkeypatch):
    monkeypatch.setattr(descent, "MOST_PRODUCTS", most_products)
    monkeypatch.setattr(descent, "FREE_COST", 0)
    X, y = make_blobs(40, 3, centers=4, center_box=(-2, 2), random_state=0)
    y, cost, ridge = (
        flip_labels(y, 0.2, random_state=0),
        np.linspace(0, 2, 40),
        np.array([1, 1, 0.1]),
    )

    def objective(flat):
        w = flat.reshape(4, 3)
        squared = np.array([squared_distance(*row) for row in zip(X @ w.T, y, strict=True)])
        return (ridge * w**2).sum() + cost @ (squared / (squared + 1))

    problem = descent.Descent(csr_array(X) if sparse else X, ridge[-1], 1e-16, 200)
    w = problem.minimum(bounded_loss(y, 4, cost, spread=1.0), 1.0, np.zeros((4, 3))).ravel()
    assert objective(w) < 0.8 * objective(0 * w)
    np.testing.assert_allclose(scipy.optimize.approx_fprime(w, objective), 0, atol=1e-5)


@pytest.mark.parametrize("noise", [1e-9, 0.3])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_logistic_loss_with_soft_and_random_labels(n_classes, noise):
    X, y = make_blobs(40, 3, centers=n_classes, center_box=(-2, 2), random_state=0)
    weights = np.eye(n_classes)[y] + 0.3 * np.eye(n_classes)[np.roll(y, 1)]
    start = np.zeros((1 if n_classes == 2 else n_classes, 3))

    def objective(flat):
        u = X @ flat.reshape(start.shape).T
        chances = scipy.special.softmax(np.hstack([-u, u]) if n_classes == 2 else u, 1)
        return flat @ flat - 2 * (weights * np.log((1 - noise) * chances + noise / n_classes)).sum()

    w = descent.Descent(X, 1.0, 1e-16).minimum(logistic_loss(coo_array(weights), noise), 2.0, start)
    expected = scipy.optimize.minimize(objective, start.ravel()).x
    assert abs(expected).max() > 0.1
    np.testing.assert_allclose(w.ravel(), expected, atol=1e-4)
