import numpy as np
import pytest
from scipy.stats import norm

from rsvm_torch.datasets import bayes_predict, flip_labels, make_gaussians, make_separable

N = 50_000


@pytest.mark.parametrize("sigma", [0.2, 0.5, 1.0])
def test_bayes_error_is_the_gaussian_tail(sigma):
    X, y, bayes = make_gaussians(N, 4, sigma=sigma, return_bayes=True, random_state=0)
    assert np.mean(bayes_predict(X, bayes) != y) == pytest.approx(norm.cdf(-0.5 / sigma), rel=0.1)
    assert np.linalg.norm(X[y > 0].mean(0) - X[y < 0].mean(0)) == pytest.approx(1, abs=0.03)


def test_clustered_outliers_sit_far_on_the_wrong_side():
    X, y = make_gaussians(
        N, 2, outliers="clustered", outlier_share=0.05, bayes=[0, 2, 0], random_state=0
    )
    far = X[:, 0] < -4
    assert far.mean() == pytest.approx(0.05, rel=0.1) and (y[far] == 1).all()
    np.testing.assert_allclose(X[far].mean(0), [-5, 0], atol=1e-3)
    np.testing.assert_allclose(X[far].var(0), 0.001 * 0.2**2, rtol=0.1)


def test_spread_outliers_have_a_hundred_times_the_variance():
    X, _ = make_gaussians(N, 2, outliers="spread", bayes=[0, 1, 0], random_state=0)
    assert X[:, 1].var() == pytest.approx(0.2**2 * (0.9 + 0.1 * 100), rel=0.1)


def test_separable_data_differs_from_its_hyperplane_by_the_flips():
    X, y, bayes = make_separable(N, 3, flip=0.2, return_bayes=True, random_state=0)
    assert np.abs(X).max() <= 1
    assert np.mean(bayes_predict(X, bayes) != y) == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("make", [make_gaussians, make_separable])
def test_a_seed_fixes_the_data(make):
    first, same, other = (make(random_state=seed)[0] for seed in (1, 1, 2))
    assert (first == same).all() and (first != other).all()


@pytest.mark.parametrize(("to", "wrong"), [("random", {"b", "c"}), ("next", {"b"})])
def test_flips_go_where_asked(to, wrong):
    y = np.array(["a", "b", "c"] * 10_000)
    flipped = flip_labels(y, 0.3, to=to, random_state=0)
    assert np.mean(flipped != y) == pytest.approx(0.3, abs=0.01)
    assert set(flipped[y == "a"]) == {"a", *wrong}


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="outliers must be one of"):
        make_gaussians(outliers="many")
    with pytest.raises(ValueError, match="share must be"):
        flip_labels([0, 1], 20)
    with pytest.raises(ValueError, match="at least two classes"):
        flip_labels([1, 1], 0.2)
