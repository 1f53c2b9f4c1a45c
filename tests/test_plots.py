import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from rsvm_torch import ConicSVC, ConicSVCCV
from rsvm_torch.datasets import make_gaussians
from rsvm_torch.plots import plot_boundary, plot_losses, plot_validation_curve

X, y = make_gaussians(100, outliers="clustered", random_state=0)


def curves(ax):
    return {line.get_label(): line.get_data() for line in ax.lines}


def test_validation_curve_shows_the_results():
    model = ConicSVCCV(kappas=3).fit(X, y)
    drawn, results = curves(plot_validation_curve(model, ax=Figure().subplots())), model.cv_results_
    np.testing.assert_array_equal(
        drawn["refined"][1], results["mean_test_score"][results["param_refine"]]
    )
    assert drawn["chosen"][0] == model.kappa_


def test_a_short_path_has_a_readable_axis():
    ax = plot_validation_curve(ConicSVCCV([0.02, 0.35]).fit(X, y), ax=Figure().subplots())
    low, high = ax.get_xlim()
    shown = [
        tick.get_text() for tick in ax.get_xticklabels() if low < tick.get_position()[0] < high
    ]
    assert shown == ["0.03", "0.1", "0.3"]


def test_boundary_rings_the_outliers():
    frame = pd.DataFrame(X, columns=["a", "b"])
    ax = plot_boundary(ConicSVC().fit(frame, y), frame, y, ax=Figure().subplots())
    np.testing.assert_array_equal(
        ax.collections[-1].get_offsets(), X[np.linalg.norm(X, axis=1) > 4]
    )
    with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
        plot_boundary(ConicSVC(), np.ones((100, 3)), y)


def test_the_conic_loss_stays_under_the_step():
    drawn = curves(plot_losses(ax=Figure().subplots()))
    conic, step = drawn["conic, γ = 1"][1], drawn["0-1, with a margin"][1]
    assert (conic <= step).all() and conic[0] == 1
