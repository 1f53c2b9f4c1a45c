"""``rsvm review`` with a pretrained encoder: the wrong labels that it finds in texts and images."""

import tempfile
from functools import partial
from pathlib import Path

import data
import numpy as np
import pandas as pd
import raw
from common import Bench, main, summary
from PIL import Image
from review import label_issues, reviewed, run_review
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rsvm_torch.datasets import flip_labels

WORDS = "words alone"
ENCODER = "with the encoder"
CLEANLAB = "cleanlab, same embeddings"
MOVED = 0.15  # of the photos, to a wrong class
PENALTIES = np.logspace(-4, 1, 6)  # cleanlab's model chooses its C among these


def by_cleanlab(task: data.Dataset) -> np.ndarray:
    logistic = LogisticRegressionCV(Cs=PENALTIES, cv=3, scoring="neg_log_loss")
    X = raw.default_embeddings(task.X)
    return label_issues(make_pipeline(StandardScaler(), logistic), X, task.y)


def by_review_of_a_folder(task: data.Dataset) -> np.ndarray:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "pictures")
        paths = [f"{label}/{row}.png" for row, label in enumerate(task.y)]
        for path, pixels in zip(paths, task.X, strict=True):
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray(pixels).save(folder / path, compress_level=1)
        found, _ = run_review(folder, Path(scratch, "pictures.csv"))
    return found.set_index("path").suspect_score[paths].to_numpy()


def one_run(task: data.Dataset, method: str) -> dict[str, float]:
    with raw.benchmark_cache():
        if method == CLEANLAB:
            scores = by_cleanlab(task)
        elif raw.is_text(task.X):
            table = pd.DataFrame({"text": task.X, "label": task.y})
            options = ["--encoder"] if method == ENCODER else []
            scores = reviewed(table, *options)[0].suspect_score
        else:
            scores = by_review_of_a_folder(task)
    return {"AUROC": roc_auc_score(task.y != task.y_true, scores)}


def photos(bench: Bench) -> list[data.Dataset]:
    """A folder of photos whose labels are taken as right, with some moved to another class."""
    folder = None if bench.quick else data.find(bench, "raw/photos")
    if folder is None:
        return []
    paths = sorted(folder.glob("*/*.jpg"))
    truth = np.unique([path.parent.name for path in paths], return_inverse=True)[1]
    images = np.stack([np.asarray(Image.open(path).convert("RGB")) for path in paths])
    given = flip_labels(truth, MOVED, random_state=0)
    return [data.Dataset("photos", images, given, truth, images[:0], truth[:0])]


def texts(bench: Bench) -> None:
    methods = [WORDS, ENCODER, CLEANLAB]
    runs = bench.run(one_run, task=raw.texts(bench), method=methods, peers=[CLEANLAB])
    if runs.empty:
        return raw.show_left_out(bench, "Texts")
    table = partial(summary, value="AUROC", columns="method", digits=3, best="max")
    bench.show(
        "Texts: mean AUROC of the suspects", table(data.by_purpose(runs, "task"), rows="sets")
    )
    bench.show("By set", table(runs, rows="task"))


def images(bench: Bench) -> None:
    sets = [*raw.images(bench), *photos(bench)]
    runs = bench.run(one_run, task=sets, method=[ENCODER, CLEANLAB], peers=[CLEANLAB])
    if runs.empty:
        return raw.show_left_out(bench, "Images")
    table = summary(runs, "AUROC", "task", "method", digits=3, best="max")
    bench.show("A folder of images: AUROC of the suspects", table)


if __name__ == "__main__":
    main(texts, images)
