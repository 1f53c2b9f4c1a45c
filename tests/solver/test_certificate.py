"""The certificate cannot be talked round, and its two proofs of definiteness agree."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.stats
from problems import blobs, clustered

from rsvm_torch import solve
from rsvm_torch.solver import certificate
from rsvm_torch.solver.batch import check_batch
from rsvm_torch.solver.certificate import certify
from rsvm_torch.solver.definiteness import by_lanczos, inverse_form
from rsvm_torch.solver.native.newton import minimize
from rsvm_torch.solver.problem import Settings
from rsvm_torch.solver.rows import DenseRows
from rsvm_torch.solver.spectrum import Spectrum, whole_spectrum

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
TOL = 1e-6
CORRUPTIONS = {
    "NaN": lambda x: x * np.nan,
    "one NaN": lambda x: np.where(abs(x) == abs(x).max(), np.nan, x),
    "infinite": lambda x: x + np.inf,
    "huge": lambda x: x * 1e200,
    "zero": lambda x: x * 0,
    "negated": lambda x: -x,
    "doubled": lambda x: 2 * x,
    "noisy": lambda x: x + 0.1 * np.random.RandomState(0).standard_normal(x.shape),
}


@pytest.fixture(
    scope="module",
    params=[(K, form) for K in (None, 3) for form in ((2.0, None), (None, 0.2))],
    ids=str,
)
def solved(request):
    n_classes, form = request.param
    X, y = blobs(40, 12, 3) if n_classes else clustered(40, 12)
    problem = check_batch(X, y, *form, None, n_classes).problem(np.array([0]))
    return problem, minimize(problem, Settings(1e-10, 100)).certified


@pytest.mark.parametrize("field", ["U", "m"])
def test_a_corrupted_point_is_never_optimal(solved, field):
    problem, exact = solved
    assert certify(problem, exact.U, exact.m, exact.lam, TOL).gap <= TOL
    for name, corrupt in CORRUPTIONS.items():
        point = exact._replace(**{field: corrupt(getattr(exact, field))})
        found = certify(problem, point.U, point.m, point.lam, TOL)
        repairable = field == "m" and name in ("doubled", "one NaN")
        assert found.gap > TOL or repairable, name
        assert found.lower_bound <= exact.objective and found.objective >= exact.lower_bound, name


def test_a_corrupted_multiplier_gives_no_false_bound(solved):
    problem, exact = solved
    for name, corrupt in CORRUPTIONS.items():
        found = certify(problem, exact.U, exact.m, corrupt(exact.lam), TOL)
        assert 0 <= found.lower_bound <= exact.objective, name


@pytest.mark.parametrize("cholesky", [True, False])
def test_a_false_spectrum_gives_no_false_bound(solved, cholesky, request):
    problem, exact = solved
    values, vectors = whole_spectrum(problem.rows, exact.gamma)
    if not cholesky:
        request.getfixturevalue("only_products")
    hiding_the_top = Spectrum(values[:, -4:], vectors[:, -4:])
    found = certify(problem, exact.U, 1.05 * exact.m, exact.lam, TOL, hiding_the_top)
    assert found.lower_bound <= exact.objective and found.gap > TOL
    assert whole_spectrum(problem.rows, found.gamma).values.max() < 1


@pytest.mark.parametrize("error", [-1e-6, -np.inf, np.nan])
def test_a_bound_above_the_objective_is_void(solved, error, monkeypatch):
    problem, exact = solved
    honest = certificate.inverse_form
    monkeypatch.setattr(
        certificate, "inverse_form", lambda *a: honest(*a) + error * exact.objective
    )
    found = certify(problem, exact.U, exact.m, exact.lam, 1e-9)
    assert found.lower_bound == 0 and found.gap == 1


SPECTRA = {
    "one on top": [1.0, 0.5],
    "a cluster": [1.0, 1.0, 1 - 1e-9, 1 - 1e-7, 1 - 1e-5, 0.9],
    "a slope": [1.0, 0.999, 0.998, 0.99, 0.98, 0.97],
}


def with_spectrum(top, p=150):
    """Rows whose Gram matrix has these leading eigenvalues, and its eigenvectors."""
    values = np.append(top, np.linspace(top[-1], 0, p - len(top)))
    vectors = scipy.stats.ortho_group.rvs(p, random_state=0)
    return DenseRows((np.sqrt(values)[:, None] * vectors)[None]), vectors[None]


@pytest.mark.parametrize("name", SPECTRA)
def test_lanczos_bounds_what_cholesky_computes(name):
    rows, vectors = with_spectrum(SPECTRA[name])
    random = np.random.RandomState(0)
    R, gamma = random.standard_normal((1, 3, 150)), np.full((1, 150), 1 - 1e-6)
    leading = vectors[:, :8] + 1e-6 * random.standard_normal((1, 8, 150))
    exact = inverse_form(rows, gamma, R, leading)
    assert exact <= by_lanczos(rows, gamma, R, leading) <= 2.1 * exact


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("name", SPECTRA)
def test_neither_proof_passes_an_indefinite_matrix(name, hidden):
    rows, vectors = with_spectrum([1 + 2e-8, *SPECTRA[name]])
    R, gamma = np.ones((1, 1, 150)), np.full((1, 150), 1 - 1e-8)
    leading = vectors[:, int(hidden) : 9]
    assert np.isnan([prove(rows, gamma, R, leading) for prove in (inverse_form, by_lanczos)]).all()


def test_wide_rows_get_the_same_form_from_their_kernel():
    random = np.random.RandomState(0)
    X, R, gamma = random.rand(6, 20), random.rand(2, 20), random.rand(6) / 50
    expected = np.trace(R @ np.linalg.solve(np.eye(20) - (X.T * gamma) @ X, R.T))
    assert inverse_form(DenseRows(X[None]), gamma[None], R[None], R) == pytest.approx(expected)
    assert np.isnan(inverse_form(DenseRows(X[None]), 50 * gamma[None], R[None], R))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("cell", [1.0, 1e4, 1e8, 1e11, 1e13])
def test_a_wide_problems_objective_is_that_of_the_returned_point(cell):
    X, y = clustered(10, 25)
    X[3, 7] = cell
    found = solve(X, y, lam=4.0, max_iter=40)
    U = np.vectorize(Fraction, otypes=[object])(np.column_stack([found.w, found.factor]))
    exact = (U * U).sum()
    for row, label in zip(X, y, strict=True):
        scores = np.array([*map(Fraction, row)]) @ U
        if (r := 1 - int(label) * scores[0]) > 0:
            exact += 4 * r * r / (r * r + scores[1:] @ scores[1:])
    assert found.status == "optimal" or cell > 1e4
    assert found.status != "optimal" or exact <= found.objective.item() * (1 + TOL)
