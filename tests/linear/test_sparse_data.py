"""Data that is mostly zeros stays sparse, and gives one model however it is stored."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from sklearn.base import clone
from sklearn.feature_extraction.text import TfidfTransformer

from rsvm_torch import ConicSVC, ConicSVCCV


def documents(n, n_words, seed, length=8):
    """Three topics, each fond of a third of a vocabulary with a long tail, and one common word."""
    random, labels = np.random.RandomState(seed), np.arange(n) % 3
    ranks = (n_words // 3) ** random.rand(n, length)
    topics = np.where(
        random.rand(n, length) < 0.5, labels[:, None], random.randint(3, size=(n, length))
    )
    words = np.column_stack([3 * ranks.astype(int) + topics, np.zeros(n, int)])
    cells = np.array([np.arange(n).repeat(length + 1), words.ravel()], np.int32)
    counts = scipy.sparse.csr_array((np.ones(words.size), tuple(cells)), (n, n_words))
    return scipy.sparse.csr_array(TfidfTransformer(use_idf=False).fit_transform(counts)), labels


X, y = documents(90, 120, 0)


@pytest.mark.parametrize(
    "model",
    [
        ConicSVC(),
        ConicSVC(fit_intercept=False),
        ConicSVC(kernel="rbf", n_components=20),
        ConicSVC(kernel=lambda A, B: np.dot(A, B.T), n_components=20),
        ConicSVCCV(2, 2),
    ],
    ids=["linear", "no intercept", "rbf", "callable", "cv"],
)
@pytest.mark.parametrize("columns", [120, 9], ids=["mostly zeros", "table"])
def test_the_same_numbers_give_the_same_model(model, columns):
    rows = X[:, :columns]
    expected = clone(model).fit(rows.toarray(), y).decision_function(rows.toarray())
    found = clone(model).fit(scipy.sparse.coo_matrix(rows), y).decision_function(rows.tocsc())
    assert expected.std() > 0.01
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_stored_zeros_and_repeated_entries_change_nothing_and_are_left_alone():
    parts = X.data[:, None] * [0.5, 0.5, 0]
    columns = X.indices[:, None] * [1, 1, 0] + [0, 0, 1]
    untidy = scipy.sparse.csr_array((parts.ravel(), columns.ravel(), 3 * X.indptr), X.shape)
    np.testing.assert_array_equal(ConicSVC().fit(untidy, y).coef_, ConicSVC().fit(X, y).coef_)
    assert untidy.nnz == 3 * X.nnz


def test_rare_columns_share_a_scale_unless_they_are_in_other_units():
    units = np.where(np.arange(120) == 4, 1e6, 1.0)
    model = ConicSVC().fit(X * units, y)
    assert np.flatnonzero(model.center_).tolist() == [0]
    assert len(set(model.scale_[5:])) == 1 and model.scale_[4] > 1e5 * model.scale_[5]


def test_a_far_row_loses_trust():
    rows = X * np.where(np.arange(90) == 7, 100.0, 1.0)[:, None]
    trust = ConicSVC().fit(rows, y).trust_
    assert trust[7] < 0.01 and np.median(trust) == 1


def test_an_external_solver_takes_sparse_input():
    rows = scipy.sparse.vstack([scipy.sparse.eye_array(12)] * 2)
    native, external = (
        ConicSVC(lam=2, solver=solver, tol=1e-4).fit(rows, np.arange(24) % 2).solution_.objective
        for solver in ("auto", "clarabel")
    )
    assert external.item() == pytest.approx(native.item(), rel=2e-4)


def test_wide_text_is_learned_in_little_memory():
    (rows, labels), test = documents(1500, 9000, 0), documents(3000, 9000, 1)
    tracemalloc.start()
    model = ConicSVCCV(1, 2).fit(rows, labels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1500 * 9000 / 4
    assert model.score(*test) > 0.75


@pytest.mark.parametrize("model", [ConicSVC(), ConicSVCCV(2, 2)], ids=str)
def test_empty_columns_are_free(model, monkeypatch):
    hashed = scipy.sparse.csr_array((X.data, 1000 * X.indices, X.indptr), (90, 120_000))
    expected = clone(model).fit(X, y)
    monkeypatch.setattr("rsvm_torch.support.memory.free_memory", lambda: 0)
    found = clone(model).fit(hashed, y)
    np.testing.assert_allclose(found.coef_[:, ::1000], expected.coef_, atol=1e-9)
    assert found.solution_.w.shape == (3, 120_001) and found.solution_.factor.shape[1] == 120_001


def test_an_embedding_beside_word_counts_beats_either():
    words, labels = documents(3600, 3000, 0, length=5)
    embedding = np.random.default_rng(0).normal(size=(3600, 400)) + 1.6 * np.eye(3, 400)[labels]
    both = scipy.sparse.hstack([embedding / 20, words], format="csr")
    accuracies = [
        ConicSVCCV(2, 2).fit(rows[:600], labels[:600]).score(rows[600:], labels[600:])
        for rows in (embedding, words, both)
    ]
    assert accuracies[2] > max(accuracies[:2]) + 0.03
