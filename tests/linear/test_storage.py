import json
import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse
import skops.io
import torch
from locations import FIXTURES
from sklearn.datasets import load_iris
from sklearn.exceptions import InconsistentVersionWarning, NotFittedError
from sklearn.model_selection import KFold

from rsvm_torch import ConicSVC, ConicSVCCV

X, labels = load_iris(return_X_y=True, as_frame=True)
y = labels.map({0: "setosa", 1: "versicolor", 2: "virginica"})


@pytest.fixture
def saved(tmp_path):
    ConicSVC().fit(X, y).save(tmp_path / "model")
    return tmp_path / "model"


@pytest.mark.parametrize(
    "model",
    [
        ConicSVC(class_weight={"setosa": 2}),
        ConicSVC(kernel="poly"),
        ConicSVCCV(np.array([0.01, 0.1])),
    ],
    ids=["linear", "kernel", "cv"],
)
def test_everything_survives_save_pickle_and_skops(model, tmp_path):
    model.fit(X, y).save(tmp_path / "model")
    dumped = skops.io.dumps(model)
    for other in (
        type(model).load(tmp_path / "model"),
        pickle.loads(pickle.dumps(model)),
        skops.io.loads(dumped, trusted=skops.io.get_untrusted_types(data=dumped)),
    ):
        np.testing.assert_equal(vars(other) | {"solution_": 0}, vars(model) | {"solution_": 0})
        assert torch.equal(other.solution_.gamma, model.solution_.gamma)
        assert (other.predict(X) == model.predict(X)).all()


@pytest.mark.parametrize(("name", "cls"), [("linear", ConicSVCCV), ("rbf", ConicSVC)])
def test_version_1_files_open(name, cls):
    model = cls.load(FIXTURES / f"estimator_v1_{name}.npz")
    expected = json.loads((FIXTURES / "expected_v1.json").read_text())[name]
    np.testing.assert_allclose(model.decision_function(X[::30]), expected, rtol=1e-7)
    assert model.classes_.tolist() == ["setosa", "versicolor", "virginica"]
    assert (model.solution_.status == "optimal").all()


def test_version_2_files_open():
    expected = json.loads((FIXTURES / "expected_v2.json").read_text())
    model, rows = ConicSVCCV.load(FIXTURES / "estimator_v2_cv.npz"), X[::30].to_numpy(copy=True)
    rows[0, 2] = -999
    np.testing.assert_allclose(model.predict_proba(rows), expected["cv"], rtol=1e-7)
    assert np.mean(model.suggested_labels_ == y) > 0.8
    model = ConicSVC.load(FIXTURES / "estimator_v2_sparse_kernel.npz")
    np.testing.assert_allclose(model.decision_function(np.eye(12)), expected["kernel"], rtol=1e-7)


@pytest.mark.parametrize("pickled", [False, True])
def test_a_model_saved_without_probabilities_says_to_refit(pickled):
    if pickled:
        with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
            model = pickle.loads((FIXTURES / "estimator_v1_cv.pkl").read_bytes())
    else:
        model = ConicSVCCV.load(FIXTURES / "estimator_v1_linear.npz")
    assert not hasattr(model, "predict_proba")  # so an ensemble that holds it still votes
    with pytest.raises(AttributeError) as caught:
        model.predict_log_proba(X)
    assert isinstance(caught.value.__cause__, NotFittedError)
    assert "refit" in str(caught.value.__cause__)
    assert model.set_params(kappas=2, cv=2).fit(X, y).predict_proba(X).shape == (150, 3)


@pytest.mark.parametrize("kept", [0, 0.1, 0.99])
def test_a_truncated_file_is_named(saved, kept):
    saved.write_bytes(saved.read_bytes()[: int(kept * saved.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        ConicSVC.load(saved)


def test_a_newer_file_or_another_class_is_named(saved, monkeypatch):
    with pytest.raises(ValueError, match="holds a ConicSVC"):
        ConicSVCCV.load(saved)
    monkeypatch.setattr("rsvm_torch.linear.estimators.storage.VERSION", 0)
    with pytest.raises(ValueError, match="Upgrade"):
        ConicSVC.load(saved)


def test_pickled_content_is_refused(tmp_path):
    np.savez(tmp_path / "model.npz", header=np.array([{}], dtype=object))
    with pytest.raises(ValueError, match="allow_pickle"):
        ConicSVC.load(tmp_path / "model.npz")


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("no space")

    before = saved.read_bytes()
    with pytest.raises(ValueError, match="kernel holds a function"):
        ConicSVC(kernel=lambda A, B: A @ B.T).fit(X, y).save(saved)
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        ConicSVC.load(saved).save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_a_splitter_is_dropped_with_a_warning(saved):
    model = ConicSVCCV(2, KFold(2, shuffle=True, random_state=0)).fit(X, y)
    with pytest.warns(UserWarning, match="default cv"):
        model.save(saved)
    assert (ConicSVCCV.load(saved).predict(X) == model.predict(X)).all()


def test_sparse_landmarks_and_codes_survive(saved):
    rows = np.column_stack([X, np.eye(150)])
    rows[::30, 0] = -999
    model = ConicSVC(kernel="rbf", n_components=20).fit(rows, y)
    model.save(saved)
    loaded = ConicSVC.load(saved)
    assert scipy.sparse.issparse(loaded.landmarks_) and loaded.score(rows[::30], y[::30]) > 0.7
    np.testing.assert_array_equal(loaded.decision_function(rows), model.decision_function(rows))
