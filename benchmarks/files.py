"""What a table costs: a file's round trip against pandas, and a frame against its matrix."""

import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import Bench, main

from rsvm_torch import ConicClassifier
from rsvm_torch.classifier.tables import Number
from rsvm_torch.cli.files.formats import write_sheet
from rsvm_torch.cli.review.io.added import ADDED
from rsvm_torch.cli.review.io.source import Request, read_source


def generated(n_rows: int) -> pd.DataFrame:
    """20 columns: twelve of floats, four of integers, a date, a category, a text and the label."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(n_rows, 12)).round(4)).add_prefix("x")
    for k in range(4):
        frame[f"n{k}"] = random.integers(10_000, size=n_rows)
    frame["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.n0, "D")
    frame["kind"] = random.choice(["mail", "phone", "chat"], n_rows)
    words = random.integers(5000, size=(n_rows, 8))
    frame["text"] = [" ".join(f"w{word}" for word in row) for row in words]
    frame["label"] = random.choice(["a", "b", "c"], n_rows)
    return frame


def save(frame: pd.DataFrame, path: Path) -> None:
    if path.suffix == ".xlsx":
        frame.to_excel(path, index=False, engine="openpyxl")
    else:
        frame.to_csv(path, index=False)


def by_pandas(source: Path, target: Path) -> None:
    is_workbook = source.suffix == ".xlsx"
    frame = pd.read_excel(source, engine="openpyxl") if is_workbook else pd.read_csv(source)
    save(frame.assign(**dict.fromkeys(ADDED, 0.5)), target)


def by_rsvm(source: Path, target: Path) -> None:
    region = read_source(Request(source, "label")).region
    edit = region.edit(dict.fromkeys(ADDED, dict.fromkeys(region.places, Number("0.5"))), like={})
    with target.open("wb") as file:
        write_sheet(file, region.sheet, edit, target)


def seconds(work: Callable[[Path, Path], None], source: Path) -> float:
    start = time.process_time()
    work(source, source.with_stem("out"))
    return time.process_time() - start


def cost(suffix: str, n_rows: int) -> dict[str, float]:
    """Python's memory is measured in a second run, since tracing it is slow."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, f"table.{suffix}")
        save(generated(n_rows), source)
        ours = seconds(by_rsvm, source)
        peer = seconds(by_pandas, source)
        tracemalloc.start()
        seconds(by_rsvm, source)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return {"seconds": ours, "pandas, seconds": peer, "peak memory, MB": peak / 1e6}


def round_trip(bench: Bench) -> None:
    n_rows = bench.size([10_000, 100_000], [20, 200])
    runs = bench.run(cost, suffix=["xlsx", "csv"], n_rows=n_rows, timed=True)
    runs["time against pandas"] = runs["seconds"] / runs["pandas, seconds"]
    fewer_rows = runs.groupby("suffix").shift()
    runs["growth of time"] = runs["seconds"] / fewer_rows["seconds"]
    runs["growth of memory"] = runs["peak memory, MB"] / fewer_rows["peak memory, MB"]
    bench.show("Reading and writing 20 columns, in processor seconds", runs)


def fit_and_predict(shape: tuple[int, int], form: str) -> dict[str, float]:
    random = np.random.default_rng(0)
    matrix = random.normal(size=shape)
    y = matrix[:, :5].sum(1) + random.normal(size=len(matrix)) > 0
    X = pd.DataFrame(matrix).add_prefix("x") if form == "DataFrame" else matrix
    start = time.process_time()
    model = ConicClassifier().fit(X, y)
    fit_seconds = time.process_time() - start
    times = timeit.repeat(lambda: model.predict(X), timer=time.process_time, number=1)
    return {"fit": fit_seconds, "predict": min(times)}


def frames(bench: Bench) -> None:
    shapes = bench.size([(50_000, 100), (5000, 768)], [(60, 5)])
    runs = bench.run(fit_and_predict, shape=shapes, form=["matrix", "DataFrame"], timed=True)
    bench.show("ConicClassifier on numbers, in processor seconds", runs)


if __name__ == "__main__":
    main(round_trip, frames)
