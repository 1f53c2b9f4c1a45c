"""The time and memory of ``ConicClassifier`` on texts of mixed length, beside the usual tools."""

import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import data
import numpy as np
import raw
import transformers as hf
from common import Bench, Run, best_times, main
from fine_tuning import BATCH, EPOCHS
from sentence_transformers import SentenceTransformer

from rsvm_torch import ConicClassifier
from rsvm_torch.classifier.fine_tuning import STATE_BYTES
from rsvm_torch.classifier.training import FoldTrainer, Schedule
from rsvm_torch.datasets import flip_labels
from rsvm_torch.pretrained.by_row import RowEncoder

RATE = 2e-4
TRAINED, PREDICTED, MANY = 600, 2000, 20_000  # texts
CHECKED = 100
FLIPPED = 0.2


def mixed(bench: Bench, n: int) -> list[data.Dataset]:
    """Texts of all the sets, each labelled by its set. One that comes again gets a number."""
    sets = raw.texts(bench)
    if not sets:
        return []
    texts = np.concatenate([task.X for task in sets])
    source = np.repeat(np.arange(len(sets)), [len(task.X) for task in sets])
    rows = np.resize(np.random.default_rng(0).permutation(len(texts)), n)
    X = np.array([texts[row] + f" {k}" * (k >= len(texts)) for k, row in enumerate(rows)], object)
    y = flip_labels(source[rows], FLIPPED, random_state=0)
    return [data.Dataset(f"{n:,} texts", X, y, source[rows], X[:0], y[:0])]


def by_trainer(task: data.Dataset) -> None:
    """The same blocks, epochs and batches, padded to each batch's longest text."""
    tokenizer = hf.AutoTokenizer.from_pretrained(raw.TEXT_ENCODER)
    model = hf.AutoModelForSequenceClassification.from_pretrained(
        raw.TEXT_ENCODER, num_labels=task.n_classes
    )
    for frozen in (model.bert.embeddings, model.bert.encoder.layer[: -raw.BLOCKS]):
        frozen.requires_grad_(False)
    rows = [
        tokenizer(text, truncation=True, max_length=256) | {"labels": int(label)}
        for text, label in zip(task.X, task.y, strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder:
        options = hf.TrainingArguments(
            folder,
            num_train_epochs=EPOCHS,
            per_device_train_batch_size=BATCH,
            learning_rate=RATE,
            save_strategy="no",
            use_cpu=True,
            disable_tqdm=True,
        )
        trainer = hf.Trainer(model, options, train_dataset=rows, processing_class=tokenizer)
        trainer.remove_callback(hf.PrinterCallback)
        trainer.train()


def one_fine_tuning(task: data.Dataset) -> None:
    """What the classifier does for a fold, here on all the rows."""
    encoder = raw.encoder_for(task.X, raw.BLOCKS)
    backbone = RowEncoder(encoder, task.X, STATE_BYTES)
    schedule = Schedule(EPOCHS, RATE, BATCH, seed=0, progress=False)
    with FoldTrainer(backbone, encoder.out_features, task.n_classes, schedule, []) as trainer:
        trainer.on_all(np.arange(len(task.y)), task.y)


def answers(task: data.Dataset) -> np.ndarray:
    return np.where(np.arange(len(task.y)) < CHECKED, task.y_true, np.nan)


def race_to_fine_tune(task: data.Dataset) -> dict[str, float]:
    model = ConicClassifier(raw.TEXT_ENCODER, fine_tune=True)
    theirs, one, whole, checked = best_times(
        lambda: by_trainer(task),
        lambda: one_fine_tuning(task),
        lambda: model.fit(task.X, task.y),
        lambda: model.fit(task.X, task.y, answers(task)),
        repeats=1,
    )
    ratios = {"one fine-tuning": one, "fit": whole, "fit with checked rows": checked}
    return {"Trainer, s": theirs} | {name: own / theirs for name, own in ratios.items()}


def race_to_predict(task: data.Dataset) -> dict[str, float]:
    model = ConicClassifier(raw.TEXT_ENCODER).fit(task.X[:TRAINED], task.y[:TRAINED])
    peer = SentenceTransformer(raw.TEXT_ENCODER)
    texts = list(task.X)
    ours, theirs = best_times(lambda: model.predict(texts), lambda: peer.encode(texts), repeats=2)
    return {"encode, s": theirs, "predict": ours / theirs}


def gigabytes_of_fit(task: data.Dataset) -> float:
    """Further epochs would take no more memory."""
    ConicClassifier(raw.TEXT_ENCODER, True, epochs=1).fit(task.X, task.y, answers(task))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def peak_memory(task: data.Dataset) -> dict[str, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return {"peak, GB": process.submit(gigabytes_of_fit, task).result()}


def show(bench: Bench, title: str, run: Run, n: int) -> None:
    if sets := mixed(bench, n):
        return bench.show(title, bench.run(run, task=sets, timed=True))
    raw.show_left_out(bench, title)


def fine_tuning(bench: Bench) -> None:
    show(bench, "Fine-tuning, as a multiple of the Trainer's time", race_to_fine_tune, TRAINED)


def prediction(bench: Bench) -> None:
    show(bench, "Prediction, as a multiple of encode's time", race_to_predict, PREDICTED)


def memory(bench: Bench) -> None:
    show(bench, "The memory of a process that fine-tunes", peak_memory, MANY)


if __name__ == "__main__":
    main(fine_tuning, prediction, memory)
