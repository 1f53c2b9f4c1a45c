"""Advice about labels, and what checking a few gains. The reference labels answer the checks."""

import time
from collections.abc import Iterable

import data
import numpy as np
import pandas as pd
import raw
from common import Bench, main, summary

from rsvm_torch import ConicSVC, ConicSVCCV

GIVEN = "as given"
SINGLE_FIT = "ConicSVC"
PLAIN = "none verified"
CORRECTED = "top suspects corrected"
SUSPECTS = "top suspects verified"
ASKED = "rows_to_check verified"
COUNT = 100
OTHER_COUNTS = (25, 200)
MOST_SHARE = 0.2  # of a set is checked

Measures = dict[str, object]


def advice(model: ConicSVC | ConicSVCCV, train: data.Dataset, is_checked: np.ndarray) -> Measures:
    """How good the suggestions are, and how well the model knows it."""
    is_right = model.suggested_labels_ == train.y_true
    measures = {"wrong labels": 100 * np.mean(~is_right)}
    if isinstance(model, ConicSVC):
        return measures
    differs = (model.suggested_labels_ != train.y) & ~is_checked
    measures["changes"] = differs.sum()
    measures["stated"] = model.label_probabilities_.max(1)[differs].sum()
    measures["right"] = is_right[differs].sum()
    if is_checked.any():
        low, high = model.noise_rate_interval_
        rate = np.mean(train.y != train.y_true)
        measures["covered"] = 100.0 * (low - 1e-9 <= rate <= high + 1e-9)
        measures["width"] = 100 * (high - low)
    return measures


def one_run(
    rows: data.Dataset, fault: str, count: int, ways: tuple[str, ...], seed: int, quick: bool
) -> dict[str, list[Measures]]:
    train = data.contaminate(rows.split(seed), fault, seed)
    n = len(train.y)
    size = min(count, int(MOST_SHARE * n))
    nobody = np.zeros(n, bool)
    results: dict[str, Measures] = {GIVEN: {"wrong labels": 100 * np.mean(train.y != train.y_true)}}

    def fit(way: str, labels: np.ndarray, is_checked: np.ndarray) -> ConicSVCCV:
        model = ConicSVCCV(*(1, 2) * quick, random_state=seed)
        start = time.process_time()
        model.fit(train.X, labels, verified_labels=np.where(is_checked, train.y_true, np.nan))
        results[way] = {"seconds": time.process_time() - start}
        results[way]["error"] = 100 * (1 - model.score(train.X_test, train.y_test))
        results[way] |= advice(model, train, is_checked)
        return model

    plain = fit(PLAIN, train.y, nobody)
    is_suspect = np.isin(np.arange(n), np.argsort(-plain.suspect_scores_)[:size])
    corrected = np.where(is_suspect, train.y_true, train.y)
    results[CORRECTED] = {}
    if CORRECTED in ways:
        fit(CORRECTED, corrected, nobody)
    results[CORRECTED]["wrong labels"] = 100 * np.mean(corrected != train.y_true)
    if SUSPECTS in ways:
        fit(SUSPECTS, train.y, is_suspect)
    if SINGLE_FIT in ways:
        results[SINGLE_FIT] = advice(ConicSVC().fit(train.X, train.y), train, nobody)
    fit(ASKED, train.y, np.isin(np.arange(n), plain.rows_to_check(size)))
    return {"fits": [{"way": way} | measures for way, measures in results.items()]}


def fits(
    bench: Bench,
    sets: list[data.Dataset],
    ways: tuple[str, ...],
    faults: Iterable[str] = (GIVEN,),
    counts: Iterable[int] = (COUNT,),
) -> pd.DataFrame:
    """A row for each way of treating the labels. ``ways`` are the fits that can be left out."""
    grid = {"fault": faults, "count": counts, "seed": bench.seeds(1)}
    runs = bench.run(one_run, rows=sets, ways=[ways], quick=[bench.quick], **grid)
    if runs.empty:
        return runs
    runs = runs.explode("fits", ignore_index=True)
    return runs.join(pd.DataFrame(runs.pop("fits").tolist()))


def real_fits(bench: Bench) -> pd.DataFrame:
    return fits(bench, data.noisy_sets(bench), (SINGLE_FIT, CORRECTED, SUSPECTS))


def show_advice(bench: Bench, title: str, runs: pd.DataFrame, by: str) -> None:
    for measure in ("wrong labels", "error"):
        bench.show(f"{title}: {measure}, %", summary(runs, measure, by, "way", best="min"))
    if runs.empty:
        return
    judged = runs[runs.way.isin([PLAIN, SUSPECTS, ASKED])].groupby([by, "way"], sort=False)
    table = judged[["changes", "seconds"]].sum()
    for measure in ("stated", "right"):
        table[f"{measure}, %"] = 100 * judged[measure].sum() / table.changes
    table[["interval covers, %", "its width"]] = judged[["covered", "width"]].mean()
    bench.show("Suggestions that differ from the label, and the share of wrong labels", table)


def show_noisy(bench: Bench, title: str, runs: pd.DataFrame) -> None:
    show_advice(bench, title, data.by_purpose(runs, "rows"), "sets")
    bench.show("Wrong labels by set, %", summary(runs, "wrong labels", "rows", "way", best="min"))


def noisy(bench: Bench) -> None:
    show_noisy(bench, "Real wrong labels", real_fits(bench))


def texts(bench: Bench) -> None:
    for title, features in (("TF-IDF", raw.as_tfidf), ("Embedded texts", raw.as_embeddings)):
        sets = [features(task) for task in raw.texts(bench)]
        if sets:
            show_noisy(bench, title, fits(bench, sets, (SINGLE_FIT, SUSPECTS)))
        else:
            raw.show_left_out(bench, title)


def tables(bench: Bench) -> None:
    sets = [*data.two_class_tables(bench), *data.multiclass_tables(bench)]
    faults = bench.size(["clean", "20% flipped"], ["20% flipped"])
    show_advice(bench, "Tables", fits(bench, sets, (SINGLE_FIT, SUSPECTS), faults), "fault")


def by_count(bench: Bench) -> None:
    others = fits(bench, data.noisy_sets(bench), (CORRECTED,), counts=OTHER_COUNTS)
    errors = summary(pd.concat([real_fits(bench), others]), "error", "count", "way")
    bench.show("Test error by the number of labels checked, %", errors)


if __name__ == "__main__":
    main(noisy, texts, tables, by_count)
