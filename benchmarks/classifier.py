"""``ConicClassifier`` on raw texts and pictures, beside the usual ways to fine-tune.

The reference labels answer the checks. Every method has the same encoder, trained blocks and
schedule, and the same number of checked labels.
"""

import copy
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from unittest import mock

import data
import numpy as np
import pandas as pd
import raw
import torch
from common import Bench, Run, main, summary
from fine_tuning import RATE_SETS, RATES, features, linear_layer, train
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn

from rsvm_torch import ConicClassifier
from rsvm_torch.classifier.columns.embedding import DEFAULTS, ENGLISH, TEXT, embed

ROWS = 1000
CHECKED = 100
FURTHER_EPOCHS = (4, 8, 16)  # of Zhu et al.'s training on the clean rows
BINS = 10  # of the expected calibration error
PENALTIES = np.logspace(-4, 1, 6)
PEER = "peer"
LOGISTIC, CROSS_ENTROPY, ZHU = "frozen, logistic", "cross-entropy", "Zhu et al."
FROZEN, TUNED = "frozen", "fine-tuned"
WITH_CHECKS = f", {CHECKED} checked"
SHORT_SETS = ("semeval_llm", "weather_one", "trec_rules", "emotions_one")
ENCODERS = (raw.TEXT_ENCODER, DEFAULTS[TEXT], ENGLISH)
FEW_WRONG = 0.13

Measures = dict[str, object]

warnings.filterwarnings("ignore", "The least populated class")


def capped(tasks: list[data.Dataset]) -> list[data.Dataset]:
    return [replace(t, X=t.X[:ROWS], y=t.y[:ROWS], y_true=t.y_true[:ROWS]) for t in tasks]


def calibration_error(probabilities: np.ndarray, is_right: np.ndarray) -> float:
    confidence = probabilities.max(1)
    bins = np.minimum((BINS * confidence).astype(int), BINS - 1)
    return abs(np.bincount(bins, confidence - is_right)).sum() / len(bins)


def on_test_rows(task: data.Dataset, probabilities: np.ndarray, classes: np.ndarray) -> Measures:
    is_right = classes[probabilities.argmax(1)] == task.y_test
    error = 100 * (1 - is_right.mean())
    return {"error": error, "calibration error": calibration_error(probabilities, is_right)}


def measured(model: ConicClassifier, task: data.Dataset) -> Measures:
    found = on_test_rows(task, model.predict_proba(task.X_test), model.classes_)
    found["wrong labels"] = 100 * np.mean(model.suggested_labels_ != task.y_true)
    found["AUROC"] = roc_auc_score(task.y != task.y_true, model.suspect_scores_)
    if model.accuracy_ is not None:
        accuracy = 100 - found["error"]
        low, high = 100 * model.accuracy_interval_
        found["bias"] = 100 * model.accuracy_ - accuracy
        found["off by"] = abs(found["bias"])
        found["covers, %"] = 100.0 * (low <= accuracy <= high)
        found["width"] = high - low
    return found


def ours(task: data.Dataset, method: str, seed: int) -> dict[str, list[Measures]]:
    """As a user would: fit, check the rows that it asks for, and fit again.

    Only the commands' cache is added, which spares the same encoder the same rows.
    """
    model = ConicClassifier("auto", method == TUNED, random_state=seed)
    caching = mock.patch("rsvm_torch.classifier.reader.embed", partial(embed, cached=True))
    with raw.benchmark_cache(), caching:
        given = measured(model.fit(task.X, task.y), task)
        is_checked = np.isin(np.arange(len(task.y)), model.rows_to_check(CHECKED))
        model.fit(task.X, task.y, verified_labels=np.where(is_checked, task.y_true, np.nan))
        checked = measured(model, task)
    return {"fits": [{"way": method} | given, {"way": method + WITH_CHECKS} | checked]}


def logistic(task: data.Dataset, method: str, seed: int) -> dict[str, list[Measures]]:
    search = LogisticRegressionCV(Cs=PENALTIES, cv=3, scoring="neg_log_loss")
    X = raw.embeddings(task.X)
    with warnings.catch_warnings(action="ignore"):
        model = make_pipeline(StandardScaler(), search).fit(X, task.y)
    probabilities = model.predict_proba(raw.embeddings(task.X_test))
    return {"fits": [{"way": LOGISTIC} | on_test_rows(task, probabilities, model.classes_)]}


def cross_entropy(
    task: data.Dataset, method: str, rate: float, seed: int
) -> dict[str, list[Measures]]:
    """Train on the given labels, and then go on with a random sample of clean rows."""
    n = len(task.y)
    backbone = raw.by_row(task, raw.default_encoder(task.X))
    torch.manual_seed(seed)
    top = linear_layer(backbone.encoder.out_features, task.n_classes)
    both = nn.ModuleList([backbone, top])

    def trained(rows: np.ndarray, labels: np.ndarray, **options: int) -> Measures:
        target = torch.tensor(labels)

        def loss(batch: torch.Tensor) -> torch.Tensor:
            return nn.functional.cross_entropy(top(backbone(batch)), target[batch])

        train(both, loss, torch.tensor(rows), rate, seed, **options)
        logits = top(features(backbone, n + torch.arange(len(task.y_test)))).detach()
        return on_test_rows(task, logits.softmax(1).numpy(), np.arange(task.n_classes))

    fits = [{"way": CROSS_ENTROPY} | trained(np.arange(n), task.y)]
    weights = copy.deepcopy(both.state_dict())
    clean = np.random.default_rng([seed, 1]).choice(n, CHECKED, replace=False)
    for epochs in FURTHER_EPOCHS:
        both.load_state_dict(weights)
        fits.append({"way": ZHU, "epochs": epochs} | trained(clean, task.y_true, epochs=epochs))
    return {"fits": fits}


def by_fit(runs: pd.DataFrame) -> pd.DataFrame:
    runs = runs.explode("fits", ignore_index=True)
    return runs.join(pd.DataFrame(runs.pop("fits").tolist()))


def repeated(
    bench: Bench, function: Run, sets: list[data.Dataset], **grid: Iterable
) -> pd.DataFrame:
    """Three seeds on the held-out sets, which give the headline figures, and one on the others."""
    runs = []
    for task in sets:
        seeds = bench.seeds(3 if task.name in data.HELD_OUT else 1)
        runs.append(bench.run(function, peers=[PEER], task=[task], seed=seeds, **grid))
    return by_fit(pd.concat(runs))


def tuned_peers(bench: Bench, sets: list[data.Dataset]) -> pd.DataFrame:
    """Each at the rate, and the number of further epochs, that did best on the tuning sets."""
    rate_sets = [task for task in sets if task.name in RATE_SETS]
    tried = repeated(bench, cross_entropy, rate_sets, method=[PEER], rate=RATES)
    found = []
    for way, own in tried.groupby("way"):
        rate = float(own.groupby(["rate", "epochs"], dropna=False).error.mean().idxmin()[0])
        runs = repeated(bench, cross_entropy, sets, method=[PEER], rate=[rate]).query("way == @way")
        if way == ZHU:
            tuning = runs[~runs.task.isin(data.HELD_OUT)]
            runs = runs[runs.epochs == tuning.groupby("epochs").error.mean().idxmin()]
        found.append(runs)
    return pd.concat(found)


def compare(bench: Bench, title: str, sets: list[data.Dataset]) -> None:
    if not sets:
        return raw.show_left_out(bench, title)
    own = by_fit(bench.run(ours, method=[FROZEN, TUNED], seed=bench.seeds(3), task=sets))
    linear = by_fit(bench.run(logistic, task=sets, method=[PEER], seed=[0], peers=[PEER]))
    peers = tuned_peers(bench, sets)
    runs = pd.concat([linear, peers, own])
    grouped = data.by_purpose(runs, "task").query("sets != 'all'")  # their seeds differ
    bench.show(f"{title}: mean test error, %", summary(grouped, "error", "way", "sets"))
    bench.show("By set", summary(runs, "error", "task", "way", best="min"))
    measures = grouped.loc[:, "calibration error":].select_dtypes("number").columns
    means = grouped.groupby(["way", "sets"], sort=False)[measures].mean()
    bench.show("Calibration, the labels and accuracy_; and the peers' settings", means)


def texts(bench: Bench) -> None:
    compare(bench, "Texts", capped(raw.texts(bench)))


def pictures(bench: Bench) -> None:
    compare(bench, "Pictures", capped(raw.images(bench)))


def with_few_wrong(task: data.Dataset) -> data.Dataset:
    """A random share of its mistakes stays, and the others are corrected."""
    stays = np.random.default_rng(0).random(len(task.y)) < FEW_WRONG / task.faulty.mean()
    return replace(task, y=np.where(stays, task.y, task.y_true))


def nearly_right(bench: Bench) -> None:
    """The peers have the rate and the further epochs that do best on these very sets."""
    title = f"With {FEW_WRONG:.0%} wrong labels: test error, %"
    sets = [with_few_wrong(task) for task in capped(raw.texts(bench)) if task.name in SHORT_SETS]
    if not sets:
        return raw.show_left_out(bench, title)
    own = repeated(bench, ours, sets, method=[TUNED])
    runs = pd.concat([tuned_peers(bench, sets), own])
    runs = pd.concat([runs, runs.assign(task="mean")])
    bench.show(title, summary(runs, "error", "task", "way"))


def frozen(task: data.Dataset, encoder: str) -> dict[str, float]:
    model = ConicClassifier(encoder).fit(task.X, task.y)
    return {"error": 100 * (1 - model.score(task.X_test, task.y_test))}


def encoders(bench: Bench) -> None:
    title = "Frozen encoders on the given labels: test error, %"
    sets = [task for task in capped(raw.texts(bench)) if task.name not in data.HELD_OUT]
    if not sets:
        return raw.show_left_out(bench, title)
    runs = bench.run(frozen, task=sets, encoder=ENCODERS)
    runs = pd.concat([runs, runs.assign(task="mean")])
    bench.show(title, summary(runs, "error", "encoder", "task"))


if __name__ == "__main__":
    main(texts, pictures, nearly_right, encoders)
