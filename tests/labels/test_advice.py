"""Advice about labels does not make them worse, and says how far it can be trusted."""

import numpy as np
import pytest
from sklearn.metrics import recall_score

from rsvm_torch import ConicSVC, ConicSVCCV
from rsvm_torch.datasets import flip_labels

SEEDS = range(3)  # for the claims that hold on average, and not on every sample


def task(n, n_classes, distance, wrong, seed=0):
    random = np.random.default_rng(seed)
    truth = random.integers(n_classes, size=n)
    X = random.normal(size=(n, 8)) + distance * np.eye(n_classes, 8)[truth]
    return X, flip_labels(truth, wrong, random_state=seed + 100), truth


def verified_at(rows, truth):
    return np.where(np.isin(np.arange(len(truth)), rows), truth, np.nan)


@pytest.mark.parametrize("model", [ConicSVC(), ConicSVCCV(3, 3)], ids=str)
@pytest.mark.parametrize("n_classes", [2, 5])
@pytest.mark.parametrize(("distance", "most_left"), [(0.0, 0.16), (1.0, 0.16), (4.0, 0.05)])
def test_suggestions_help_where_the_columns_know_and_do_no_harm_elsewhere(
    model, n_classes, distance, most_left
):
    tasks = (task(1200, n_classes, distance, 0.15, seed) for seed in SEEDS)
    left = [np.mean(model.fit(X, y).suggested_labels_ != truth) for X, y, truth in tasks]
    assert np.median(left) < most_left


@pytest.mark.parametrize("model", [ConicSVC(), ConicSVCCV(3, 3)], ids=str)
@pytest.mark.parametrize("seed", [0, 4, 6])
def test_one_weak_flag_does_not_overrule_right_labels(model, seed):
    random = np.random.default_rng(seed)
    y = random.integers(2, size=2000)
    flag = np.where(random.random(2000) < 0.75, y, 1 - y)
    X = np.column_stack([flag, random.normal(size=2000)])
    assert np.mean(model.fit(X, y).suggested_labels_ != y) < 0.01


def test_a_suggestion_is_right_about_as_often_as_it_says():
    X, y, truth = task(4000, 4, 2.5, 0.25)
    model = ConicSVCCV(3, 3).fit(X, y)
    np.testing.assert_array_equal(model.suggested_labels_, model.label_probabilities_.argmax(1))
    differs = model.suggested_labels_ != y
    stated = model.label_probabilities_.max(1)[differs].mean()
    assert stated == pytest.approx(np.mean((model.suggested_labels_ == truth)[differs]), abs=0.1)
    assert model.noise_rate_interval_.tolist() == [0, 1]


@pytest.mark.parametrize("count", [20, 100])
def test_verifying_the_top_suspects_beats_correcting_them(count):
    before, corrected, after, covered = [], [], [], []
    for X, y, truth in (task(1000, 2, 2.0, 0.2, seed) for seed in SEEDS):
        model = ConicSVCCV(3, 3).fit(X, y)
        before.append(np.sum(model.suggested_labels_ != truth))
        suspects = np.argsort(-model.suspect_scores_)[:count]
        corrected.append(np.sum(np.delete(y != truth, suspects)))
        model.fit(X, y, verified_labels=verified_at(suspects, truth))
        after.append(np.sum(model.suggested_labels_ != truth))
        low, high = model.noise_rate_interval_
        covered.append(low < np.mean(y != truth) < high)
    assert sum(after) < min(1.2 * sum(before), sum(corrected)) and all(covered)


def test_one_more_confirmed_label_makes_no_jump():
    jumps = []
    for X, y, truth in (task(600, 2, 2.0, 0.2, seed) for seed in SEEDS):
        model = ConicSVCCV(1, 2)
        suspects = np.argsort(-model.fit(X, y).suspect_scores_)
        wrong, right = suspects[(y != truth)[suspects]], suspects[(y == truth)[suspects]]
        checks = (verified_at([*wrong[:30], *right[:k]], truth) for k in range(7))
        rates = [model.fit(X, y, verified_labels=own).noise_rate_ for own in checks]
        jumps.append(abs(np.diff(rates)).max())
    assert np.mean(jumps) < 0.05


def test_the_interval_is_narrow_and_covers_the_share_of_wrong_labels():
    covered = []
    for seed, wrong in enumerate([0.0, 0.1, 0.2, 0.3] * 3):
        X, y, truth = task(800, 3, 2.0, wrong, seed)
        model = ConicSVCCV(1, 3).fit(X, y)
        model.fit(X, y, verified_labels=verified_at(model.rows_to_check(100), truth))
        low, high = model.noise_rate_interval_
        assert low <= model.noise_rate_ <= high < low + 0.2
        covered.append(low <= np.mean(y != truth) <= high)
    assert sum(covered) >= 10


def test_with_every_row_verified_the_share_is_exact():
    X, y, truth = task(100, 3, 2.0, 0.2)
    model = ConicSVCCV(1, 2).fit(X, y, verified_labels=truth)
    np.testing.assert_allclose(
        [model.noise_rate_, *model.noise_rate_interval_], np.mean(y != truth)
    )


def test_class_weights_follow_the_believed_labels_and_bias_no_suggestion():
    random = np.random.default_rng(0)
    truth = (random.random(6000) < 0.05).astype(int)
    X = random.normal(size=(6000, 4)) + truth[:, None]
    y = flip_labels(truth[:1500], 0.1, random_state=7)
    model = ConicSVCCV(3, 3, class_weight="balanced").fit(X[:1500], y)
    assert np.mean(model.suggested_labels_ != truth[:1500]) < np.mean(y != truth[:1500]) + 0.01
    model.fit(X[:1500], y, verified_labels=verified_at(model.rows_to_check(100), truth[:1500]))
    assert recall_score(truth[1500:], model.predict(X[1500:])) > 0.7


def test_a_duplicate_takes_the_verified_label_unless_the_checks_disagree():
    X, y, truth = (np.concatenate([part, part[:40], part[:1]]) for part in task(200, 3, 1.5, 0.3))
    verified = verified_at(range(40), truth)
    verified[200] = (truth[0] + 1) % 3
    model = ConicSVCCV(1, 2).fit(X, y, verified_labels=verified)
    np.testing.assert_array_equal(model.label_probabilities_[201:240], np.eye(3)[truth[201:240]])
    assert model.suggested_labels_[[0, 200]].tolist() == verified[[0, 200]].tolist()
    assert model.label_probabilities_[240].max() < 1 and 240 in model.rows_to_check(300)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_random_flips_are_counted_without_checks(n_classes):
    tasks = [task(1500, n_classes, 3.0, 0.25, seed) for seed in SEEDS]
    rates = [ConicSVCCV(3, 3).fit(X, y).noise_rate_ for X, y, _ in tasks]
    assert np.mean(rates) == pytest.approx(0.25, abs=0.04)


@pytest.mark.parametrize("strength", [0.2, 0.5, 1.3])
def test_overlap_is_not_taken_for_flips(strength):
    for seed in range(4):
        random = np.random.default_rng(seed)
        X = random.normal(size=(2000, 6))
        y = strength * X[:, 0] + random.logistic(size=2000) > 0
        assert np.mean(ConicSVCCV(3, 3).fit(X, y).suggested_labels_ != y) < 0.02


def test_two_checks_of_one_row_that_disagree_may_be_the_only_ones():
    X, y, _ = (np.concatenate([part, part[:1], part[:1]]) for part in task(100, 2, 2.0, 0.1))
    model = ConicSVCCV(1, 2).fit(X, y, verified_labels=[None] * 100 + [0, 1])
    assert model.suggested_labels_[100:].tolist() == [0, 1]
