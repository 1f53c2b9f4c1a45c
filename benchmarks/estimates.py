"""Whether ``ConicClassifier``'s estimates of itself hold, for each way that labels go wrong.

Each run draws its training rows from a large set, and the other rows give the true accuracy.
"""

import warnings
from dataclasses import replace

import data
import numpy as np
import pandas as pd
from common import Bench, main
from sklearn.tree import DecisionTreeClassifier

from rsvm_torch import ConicClassifier

ROWS, CHECKED, RUNS = 600, 100, 200
TABLES = ("magic", "spambase", "satimage", "hpc")
RULE_DEPTH = 3
WANTED = 0.9  # the accuracy that is asked of threshold_for


def with_noise(pool: data.Dataset, noise: str, seed: int) -> data.Dataset:
    """A rule is a small tree on a third of the columns."""
    random = np.random.default_rng(seed)
    order = random.permutation(len(pool.y))
    rows, others = np.split(order, [min(ROWS, len(order) // 2)])
    X, truth = pool.X[rows], pool.y_true[rows]
    task = data.Dataset(pool.name, X, pool.y[rows], truth, pool.X[others], pool.y_true[others])
    if noise == "random":
        return data.contaminate(task, "25% flipped", seed)
    if noise == "rule":
        columns = random.permutation(X.shape[1])[: X.shape[1] // 3 + 1]
        rule = DecisionTreeClassifier(max_depth=RULE_DEPTH, class_weight="balanced", random_state=0)
        return replace(
            task, y=rule.fit(task.X_test[:, columns], task.y_test).predict(X[:, columns])
        )
    return task


def estimated(pool: data.Dataset, noise: str, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    task = with_noise(pool, noise, seed)
    model = ConicClassifier(random_state=seed).fit(task.X, task.y)
    asked = model.rows_to_check(min(CHECKED, len(task.y) // 3))
    is_checked = np.isin(np.arange(len(task.y)), asked)
    model.fit(task.X, task.y, verified_labels=np.where(is_checked, task.y_true, np.nan))

    probabilities = model.predict_proba(task.X_test)
    is_right = model.classes_[probabilities.argmax(1)] == task.y_test
    low, high = model.accuracy_interval_
    least, most = model.noise_rate_interval_
    recall = pd.Series(is_right).groupby(task.y_test).mean().reindex(model.classes_)
    passes = probabilities.max(1) >= model.threshold_for(WANTED)[0]
    found = {
        "covers": low <= is_right.mean() <= high,
        "width": high - low,
        "bias": model.accuracy_ - is_right.mean(),
        "off by": abs(model.accuracy_ - is_right.mean()),
        "noise: covers": least <= task.faulty.mean() <= most,
        "noise: width": most - least,
        "recall: off by": np.nanmean(abs(model.recall_ - recall)),
        "accuracy above the threshold": is_right[passes].mean() if passes.any() else np.nan,
    }
    return {name: 100 * float(value) for name, value in found.items()}


def intervals(bench: Bench) -> None:
    tables = data.load(bench, *TABLES)
    seeds = bench.seeds(RUNS // len(TABLES))
    runs = bench.run(estimated, pool=tables, noise=["random", "rule"], seed=seeds)
    labelled = data.load(bench, "semeval_llm")
    seeds = range(len(seeds) * len(tables))
    runs = pd.concat([runs, bench.run(estimated, pool=labelled, noise=["model"], seed=seeds)])
    means = runs.drop(columns=["pool", "seed"]).groupby("noise", sort=False).mean()
    bench.show(f"With {CHECKED} checks, %", means.round(1))


if __name__ == "__main__":
    main(intervals)
