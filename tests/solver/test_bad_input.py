import numpy as np
import pytest
import torch
from problems import clustered

from rsvm_torch import ConicSVMLayer, InfeasibleError, ProblemTooLargeError, solve

X, y = clustered(10, 3)


def spoiled(array, index, value):
    array = array.astype(float)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": spoiled(X, (4, 1), np.nan)}, r"X\[4, 1\] is NaN"),
        ({"X": spoiled(X, (0, 2), -np.inf)}, r"X\[0, 2\] is -infinity"),
        ({"X": X * 1e200}, "X must be rescaled"),
        ({"X": X[0]}, r"X must have shape \(..., n, p\)"),
        ({"X": X[:0], "y": y[:0]}, "X has no rows"),
        ({"X": X.astype(str)}, "X must be an array of real numbers"),
        ({"y": y[:-1]}, "y must have shape"),
        ({"y": spoiled(y, 3, 0)}, r"labels -1 and \+1, but y\[3\] is 0"),
        ({"sample_weight": spoiled(np.ones(10), 2, -1)}, r"sample_weight\[2\] is -1"),
        ({"sample_weight": np.ones(9)}, "sample_weight must have shape"),
        ({"kappa": 0.1}, "got both"),
        ({"lam": None}, "got neither"),
        ({"lam": 0}, "lam must be positive"),
        ({"lam": np.nan}, "lam must be finite"),
        ({"lam": None, "kappa": [0.5, 1.5]}, r"kappa\[1\] is 1.5"),
        ({"X": np.stack([X, X]), "lam": [1, 2, 3]}, "do not broadcast"),
        ({"solver": "gurobi"}, "solver must be one of"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
    ],
)
def test_error_names_the_argument_and_the_cause(change, message):
    with pytest.raises(ValueError, match=message):
        solve(**{"X": X, "y": y, "lam": 1.0, **change})


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_infeasible_budgets_give_their_cause(solver):
    with pytest.raises(InfeasibleError, match="no hyperplane"):
        solve(np.ones((2, 2)), [1, -1], kappa=0, solver=solver)
    with pytest.raises(InfeasibleError, match="all zeros"):
        solve(spoiled(X, slice(5), 0), y, kappa=0.3, solver=solver)


@pytest.mark.parametrize("solver", ["mosek", "clarabel", "scs", "cvxpylayers"])
def test_a_problem_too_large_for_its_back_end_is_refused(solver):
    big, labels = torch.ones(500, 400), torch.ones(500)
    with pytest.raises(ProblemTooLargeError, match=r"500 rows and 400 columns.*limit.*'auto'"):
        if solver == "cvxpylayers":
            ConicSVMLayer(lam=1.0, solver=solver)(big, labels)
        else:
            solve(big, labels, lam=1.0, solver=solver)
