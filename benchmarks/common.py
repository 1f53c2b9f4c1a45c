"""The harness of the benchmarks: one command line, runs that resume, and Markdown tables.

A script is a few *parts*, each of which asks for a grid of *runs* and prints tables::

    import data
    from common import Bench, main, summary

    def one_run(table: data.Dataset, fault: str, model: str, seed: int) -> dict[str, float]:
        train = data.contaminate(table.split(seed), fault, seed)
        fitted = MODELS[model]().fit(train.X, train.y)
        return {"error": 100 * (1 - fitted.score(train.X_test, train.y_test))}

    def tables(bench: Bench) -> None:
        runs = bench.run(
            one_run,
            table=data.two_class_tables(bench),
            fault=["clean", "20% flipped"],
            model=MODELS,
            seed=bench.seeds(10),
            peers=["logistic"],
        )
        bench.show("Test error, %", summary(runs, "error", "fault", "model", best="min"))

    if __name__ == "__main__":
        main(tables)

``python benchmarks/SCRIPT.py --help`` lists the options. ``benchmarks/run.py`` and the tests find
every script that imports ``main``. Under ``--quick`` a script should take a second or two: the
loaders then give small generated sets, and ``bench.size`` shrinks the rest.

Each run's result is a file under ``results/``. It is used again while the run's arguments (a data
set by its contents) and its code are the same. Its code is the package, and the script with the
modules that it imports from beside it. Comments, docstrings and the parts themselves do not count,
so a table can be rearranged for free; whatever changes a run must reach it as an argument.
"""

import argparse
import ast
import functools
import importlib.metadata
import itertools
import json
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import joblib
import numpy as np
import pandas as pd
from tqdm import tqdm

import rsvm_torch

RESULTS = Path(__file__).parents[1] / "results"
PACKAGE = Path(rsvm_torch.__file__).parent
LIBRARIES = ("numpy", "scipy", "scikit-learn", "torch")  # a new version can change a result

Size = TypeVar("Size")
Run = Callable[..., Mapping[str, object]]


@dataclass
class Bench:
    """What the command line asked for. Each part is called with it."""

    data: Path | None = None
    quick: bool = False
    jobs: int = 1
    results: Path = RESULTS
    most_seeds: int | None = None
    keep_old: bool = False
    redo: Collection[str] = ()
    chosen: Mapping[str, str] = field(default_factory=dict)  # the script's own options
    old_runs: int = 0  # how many results of other code the current part has used

    def size(self, full: Size, quick: Size) -> Size:
        """A setting that is smaller under ``--quick``."""
        return quick if self.quick else full

    def seeds(self, count: int) -> range:
        """``count`` seeds, unless ``--seeds`` gives another number. ``--quick`` has one."""
        return range(self.most_seeds or self.size(count, 1))

    def run(
        self, function: Run, *, peers: Collection[str] = (), timed: bool = False, **grid: Iterable
    ) -> pd.DataFrame:
        """Call ``function`` with every combination of the grid's values, or recall its result.

        Args:
            function: takes the grid's names as keywords, and returns a dict that JSON can hold.
            peers: values of the grid that mark a run as using none of our models. Such a run
                stays current when the package changes.
            timed: the runs measure time, so they take turns whatever ``--jobs`` says.
            grid: the values of each argument: numbers, strings, tuples of them, or data sets.

        Returns:
            A row for each run, with its arguments (a data set by its name) and its results.
        """
        if function.__qualname__ != function.__name__ or function.__name__ == "<lambda>":
            raise ValueError(f"Define {function.__qualname__} at the top level of its script.")
        script = Path(function.__code__.co_filename)
        folder = self.results / script.stem / function.__name__
        shared = [_script_code(script), *map(importlib.metadata.version, LIBRARIES)]
        peer_code = joblib.hash([shared, _code(PACKAGE / "datasets.py")])
        our_code = joblib.hash([shared, [_code(path) for path in sorted(PACKAGE.rglob("*.py"))]])

        axes = [[(value, joblib.hash(value)) for value in values] for values in grid.values()]
        files, missing = [], []
        for point in itertools.product(*axes):
            values, hashes = zip(*point, strict=True)
            names = {str(_label(value)) for value in values}
            code = peer_code if names & set(peers) else our_code
            file = folder / f"{joblib.hash(sorted(zip(grid, hashes, strict=True)))}.json"
            files.append(file)
            stored = None if names & set(self.redo) else _stored_code(file)
            if stored != code and stored is not None and self.keep_old:
                self.old_runs += 1
            elif stored != code:
                arguments = dict(zip(grid, values, strict=True))
                missing.append(joblib.delayed(_compute)(function, arguments, code, file))

        if missing:
            folder.mkdir(parents=True, exist_ok=True)
            pool = joblib.Parallel(1 if timed else self.jobs, return_as="generator_unordered")
            try:
                done = pool(missing)
                list(tqdm(done, function.__name__, len(missing), leave=False, disable=None))
            except KeyboardInterrupt:
                raise SystemExit("Interrupted. The same command resumes.") from None
        return pd.DataFrame(json.loads(file.read_text())["row"] for file in files)

    def show(self, title: str, table: pd.DataFrame) -> None:
        """Print a table in Markdown, and say so if its figures are not the real, current ones."""
        if self.quick:
            title += " (quick mode: these figures mean nothing)"
        if self.old_runs:
            title += f" (with {self.old_runs} results of older code)"
        print(f"\n### {title}\n\n{markdown(table)}", flush=True)


def main(*parts: Callable[[Bench], None], **choices: Sequence[str]) -> None:
    """Run the parts that the command line names, or all of them.

    Each keyword adds an option with those choices, of which the first is the default.
    """
    named = {part.__name__: part for part in parts}
    parser = command_line(parts[0].__globals__["__doc__"], named)
    for option, values in choices.items():
        parser.add_argument(f"--{option}", choices=values, default=values[0])
    options = vars(parser.parse_args())
    chosen = {option: options.pop(option) for option in choices}
    for name in options.pop("names") or named:
        named[name](Bench(**options, chosen=chosen))


def command_line(description: str, names: Collection[str]) -> argparse.ArgumentParser:
    """The options of every script, after the ``names`` of what there is to run."""

    def name(word: str) -> str:
        if word not in names:
            raise argparse.ArgumentTypeError(f"{word!r} is none of: {', '.join(names)}")
        return word

    def folder(word: str) -> Path:
        if not Path(word).is_dir():
            raise argparse.ArgumentTypeError(f"{word!r} is not a folder; see docs/data.md")
        return Path(word)

    def count(word: str) -> int:
        if int(word) < 1:
            raise argparse.ArgumentTypeError(f"must be at least 1; got {word}")
        return int(word)

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="*", type=name, metavar="NAME", help=f"{', '.join(names)} (default: all)")
    add("--data", type=folder, metavar="FOLDER", help="adds the sets of docs/data.md")
    add("--quick", action="store_true", help="only check that it runs, on small generated data")
    add("--jobs", type=count, default=1, metavar="N", help="runs at a time (default: 1)")
    add("--seeds", type=count, dest="most_seeds", metavar="N", help="repetitions of each run")
    add("--results", type=Path, default=RESULTS, metavar="FOLDER", help="keeps the runs")
    add("--keep-old", action="store_true", help="use results of older code too, and say so")
    add("--redo", action="append", default=[], metavar="VALUE", help="redo this model, set, ...")
    return parser


def summary(
    runs: pd.DataFrame,
    value: str,
    rows: str | list[str],
    columns: str,
    *,
    digits: int = 1,
    best: str | None = None,
    within: str | None = None,
) -> pd.DataFrame:
    """Cells of ``mean ± standard error`` for a column of ``Bench.run``'s result.

    Whatever is neither a row nor a column, such as the data set, is averaged within each seed. The
    standard error is over the seeds, so it covers randomness on these sets, not their choice.
    If the values of a column have independent runs, name it as ``within``: the error then comes
    from the variance within each, which is steadier with few seeds.
    ``best="min"`` or ``"max"`` puts each row's best mean in bold.
    """
    if runs.empty:
        return pd.DataFrame()
    rows = [rows] if isinstance(rows, str) else rows
    runs = runs.assign(seed=runs.get("seed", 0)).dropna(subset=value)
    by_seed = runs.groupby([*rows, columns, "seed"], sort=False)[value].mean()
    cells = by_seed.groupby([*rows, columns], sort=False).agg(["mean", "sem"])
    if within:
        groups = runs.groupby([*rows, columns], sort=False)[[within, value]]
        cells["sem"] = groups.apply(pooled_error, value, [within])
    text = cells.apply(lambda cell: with_error(cell["mean"], cell["sem"], digits), axis=1)
    if best:
        means = cells["mean"].round(digits)
        text = text.mask(means == means.groupby(rows).transform(best), "**" + text + "**")
    order = text.index.droplevel(columns).unique()
    return text.unstack(columns).reindex(index=order, columns=runs[columns].unique())


def pooled_error(runs: pd.DataFrame, value: str, settings: list[str]) -> float:
    """The standard error of a mean over fixed settings, from the variance within each."""
    errors = runs.groupby(settings)[value].sem()
    return np.sqrt((errors**2).sum(skipna=False)) / len(errors)


def with_error(mean: float, error: float, digits: int = 1) -> str:
    """``mean ± error``, or the mean alone if a single run leaves the error unknown."""
    return f"{mean:.{digits}f}" + ("" if np.isnan(error) else f" ± {error:.{digits}f}")


def markdown(table: pd.DataFrame) -> str:
    """A table as the docs have it. A named index is shown, and floats get three digits."""
    if table.empty:
        return "Nothing to show: this table needs the sets of `--data` (see docs/data.md)."
    if any(table.index.names):
        table = table.reset_index()

    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(map(_cell, cells)) + " |"

    body = map(line, table.itertuples(index=False))
    return "\n".join([line(table.columns), "|---" * table.shape[1] + "|", *body])


def best_times(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The best time of each piece of work, taking turns so that a busy moment hits them all."""
    times = np.empty((repeats, len(works)))
    for i, j in np.ndindex(times.shape):
        start = time.perf_counter()
        works[j]()
        times[i, j] = time.perf_counter() - start
    return times.min(0).tolist()


def _cell(value: object) -> str:
    if not isinstance(value, float | np.floating):
        return "" if value is None else str(value)
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _label(value: object) -> object:
    return getattr(value, "name", value)


def _compute(function: Run, arguments: dict[str, object], code: str, file: Path) -> None:
    row = {name: _label(value) for name, value in arguments.items()} | {**function(**arguments)}
    file.write_text(json.dumps({"code": code, "row": row}, default=lambda array: array.tolist()))


def _stored_code(file: Path) -> str | None:
    """The code that made a result. An interruption may have left no file, or half of one."""
    try:
        return json.loads(file.read_text())["code"]
    except (FileNotFoundError, json.JSONDecodeError):
        return None


@functools.cache
def _code(path: Path) -> str:
    """A file's code, less its comments, its docstrings and the parts that it gives to ``main``."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    mains = [call for call in calls if getattr(call.func, "id", None) == "main"]
    parts = [ast.unparse(argument) for call in mains for argument in call.args]
    tree.body = [node for node in tree.body if getattr(node, "name", None) not in parts]
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    return ast.unparse(tree)


def _script_code(script: Path) -> list[str]:
    """The code of a script, and of the modules beside it that it imports, directly or not."""
    files = [script]
    for file in files:
        for node in ast.walk(ast.parse(_code(file))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None), *(alias.name for alias in node.names)]
                beside = {script.with_name(f"{name.split('.')[-1]}.py") for name in names if name}
                files += sorted(f for f in beside - {*files, Path(__file__)} if f.exists())
    return [_code(file) for file in files]
