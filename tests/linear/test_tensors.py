"""The estimators and ``judge_labels`` take tensors on any device, and answer as for arrays."""

import numpy as np
import pytest
import torch
from sklearn.datasets import make_blobs
from sklearn.model_selection import GroupKFold

from rsvm_torch import ConicClassifier, ConicSVC, ConicSVCCV, judge_labels

X, y = make_blobs(60, 3, centers=3, cluster_std=3.0, random_state=0)
WEIGHT = 1.0 + np.arange(60) % 2
VERIFIED = np.where(np.arange(60) < 10, y, np.nan)
FITS = {
    "ConicSVC": (ConicSVC, {"sample_weight": WEIGHT}),
    "ConicSVCCV": (
        lambda: ConicSVCCV(cv=GroupKFold(3)),
        {"sample_weight": WEIGHT, "groups": np.arange(60) // 5, "verified_labels": VERIFIED},
    ),
    "ConicClassifier": (ConicClassifier, {"verified_labels": VERIFIED}),
}


@pytest.mark.parametrize(("make", "options"), FITS.values(), ids=FITS)
def test_an_estimator_answers_as_for_arrays(device, make, options):
    rows, labels, weight = (torch.tensor(own, device=device) for own in (X, y, WEIGHT))
    tensors = {name: torch.tensor(own, device=device) for name, own in options.items()}
    model = make().fit(rows.requires_grad_(), labels, **tensors)
    plain = make().fit(X, y, **options)
    np.testing.assert_array_equal(model.suspect_scores_, plain.suspect_scores_)
    np.testing.assert_array_equal(model.predict(rows), plain.predict(X), strict=True)
    assert model.score(rows, labels, weight) == plain.score(X, y, WEIGHT) > 0.6
    assert (model.predict(rows.bfloat16()) == plain.predict(X)).mean() > 0.9


def test_labels_are_judged_as_for_arrays(device):
    given = y, np.random.default_rng(0).dirichlet(np.ones(3), 60), VERIFIED
    advice = judge_labels(*(torch.tensor(own, device=device) for own in given))
    np.testing.assert_array_equal(advice.suspect_scores, judge_labels(*given).suspect_scores)
