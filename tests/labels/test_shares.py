"""The intervals hold however the labels went wrong, and whoever chose the checks."""

import numpy as np
import pytest

from rsvm_torch import judge_labels

N = 600


def ruled(seed, n=N):
    """The classifier has learned the rule, so it agrees with every mistake."""
    random = np.random.default_rng(seed)
    x = random.normal(size=n)
    truth = (x + random.normal(size=n) > 0.5).astype(int)
    second = 1 / (1 + np.exp(-8 * x))
    return (x > 0).astype(int), np.column_stack([1 - second, second]), truth


def after_checking(rows, given, probabilities, truth, seed=0):
    verified = np.where(np.isin(np.arange(len(truth)), rows), truth, np.nan)
    return judge_labels(given, probabilities, verified, random_state=seed)


@pytest.mark.parametrize(
    ("n_checked", "by_hand", "most_width"), [(100, False, 0.22), (20, False, 0.5), (60, True, 0.22)]
)
def test_the_interval_covers_the_mistakes_of_a_rule(n_checked, by_hand, most_width):
    covers, widths = [], []
    for seed in range(100):
        given, probabilities, truth = task = ruled(seed)
        rows = judge_labels(given, probabilities, random_state=seed).rows_to_check(n_checked)
        rows = range(n_checked) if by_hand else rows
        low, high = after_checking(rows, *task, seed).noise_rate_interval
        covers.append(low <= np.mean(given != truth) <= high)
        widths.append(high - low)
    assert np.mean(covers) >= 0.85 and np.median(widths) < most_width


@pytest.mark.parametrize("choice", ["suspects", "surest", "corrections", "one class"])
def test_checks_that_are_no_random_sample_give_only_what_is_certain(choice):
    given, probabilities, truth = task = ruled(0)
    by_suspicion = np.argsort(-judge_labels(given, probabilities).suspect_scores)
    rows = {
        "suspects": by_suspicion,
        "surest": by_suspicion[::-1],
        "corrections": np.flatnonzero(given != truth),
        "one class": np.flatnonzero(given),
    }[choice][:80]
    low, high = after_checking(rows, *task).noise_rate_interval
    assert low <= np.mean(given != truth) <= high and high - low > 0.5


def test_a_few_skipped_rows_and_more_checks_by_hand_keep_the_sample():
    given, probabilities, truth = task = ruled(0)
    advice = judge_labels(given, probabilities)
    asked = np.delete(advice.rows_to_check(120), np.s_[::9])
    rows = [*asked, *np.argsort(-advice.suspect_scores)[:30]]
    low, high = after_checking(rows, *task).noise_rate_interval
    assert low <= np.mean(given != truth) <= high < low + 0.22


def test_a_second_round_narrows_the_interval():
    given, probabilities, _ = task = ruled(0)
    rows = judge_labels(given, probabilities).rows_to_check(100)
    first = after_checking(rows, *task)
    second = after_checking([*rows, *first.rows_to_check(100)], *task)
    assert np.ptp(second.noise_rate_interval) < 0.85 * np.ptp(first.noise_rate_interval)
