"""Rerun the paper's experiments, and print our figures beside its own. See docs/paper.md."""

import argparse
import json
import sys
import zlib
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import joblib
import pandas as pd
from paper import protocol, report, uci
from paper.report import FEATURES, OUTLIERS, SIGMAS, SIZES, TAUS
from tqdm import tqdm

from rsvm_torch import SolverError, solve


def plan(quick: bool, data: dict) -> list[dict]:
    sizes, features = (SIZES[:2], FEATURES[:1]) if quick else (SIZES, FEATURES)
    shapes = [{"n": n, "p": p} for n, p in product(sizes, features)]
    # The last is a milder contamination, which comes closer to the paper's Figure 2.
    faults = [*product(SIGMAS, OUTLIERS, [0.1]), (0.2, "clustered", 0.05)]
    small = product([20] if quick else [20, 25], OUTLIERS[:2], [1.0, 10.0])
    cells = {
        "gaussian": [
            s | {"sigma": a, "outliers": b, "share": c} for s in shapes for a, b, c in faults
        ],
        "real": [{"name": name, "tau": tau} for name in data for tau in TAUS],
        "strength": [
            {"n": n, "outliers": o, "lam": lam} for n, o, lam in small if find_spec("pyscipopt")
        ],
        "separable": [s | {"tau": tau} for s in shapes if s["p"] <= 10 for tau in TAUS[1:]],
    }
    return [
        {"experiment": experiment, **cell, "repeat": repeat}
        for experiment in cells
        for cell in cells[experiment]
        for repeat in range(2 if quick else 5 if experiment == "strength" else 20)
    ]


def run(key: str, task: dict, solver: str, data: tuple | None) -> dict:
    settings = {name: task[name] for name in task.keys() - {"experiment", "repeat", "name"}}
    settings |= {} if data is None else {"data": data}
    seed = zlib.crc32(json.dumps(task).encode())
    return {"key": key, **task, **getattr(protocol, task["experiment"])(seed, solver, **settings)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solver", default="auto", choices=["auto", "mosek", "clarabel", "scs"])
    parser.add_argument("--data", type=Path, help="the folder of the five UCI files, for Table 3")
    parser.add_argument("--quick", action="store_true", help="small sizes and two repeats")
    parser.add_argument("--out", type=Path, default=Path("results"), help="a rerun resumes from it")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    data = {name: uci.read(args.data, name) for name in uci.SOURCES} if args.data else {}
    if not data:
        print("Without --data, Table 3 is left out.")
    if not find_spec("pyscipopt"):
        print("Without SCIP (the extra `mio`), the relaxation's strength is left out.")
    solve([[1.0]], [1], lam=2.0, solver=args.solver, tol=1e-2)  # a missing licence shows now

    versions = {name: joblib.hash([part.tolist() for part in rows]) for name, rows in data.items()}
    tasks = {
        json.dumps([task, args.solver, versions.get(task.get("name"))]): task
        for task in plan(args.quick, data)
    }
    args.out.mkdir(parents=True, exist_ok=True)
    with open(args.out / "finished.jsonl", "a+", encoding="utf-8") as log:
        log.seek(0)
        whole = [line for line in log if line.endswith("}\n")]  # an interruption can cut a line
        done = {row["key"]: row for row in map(json.loads, whole)}
        log.write("\n")
        jobs = [
            joblib.delayed(run)(key, task, args.solver, data.get(task.get("name")))
            for key, task in tasks.items()
            if key not in done
        ]
        rows = joblib.Parallel(args.jobs, return_as="generator_unordered")(jobs)
        for row in tqdm(rows, total=len(tasks), initial=len(tasks) - len(jobs), unit="run"):
            print(json.dumps(row), file=log, flush=True)
            done[row["key"]] = row
    report.write(pd.DataFrame([done[key] for key in tasks]).drop(columns="key"), args.out)


if __name__ == "__main__":
    try:
        main()
    except (uci.DataError, SolverError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command resumes.")
