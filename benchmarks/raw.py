"""The sets of raw texts and images in ``--data``, and their features. docs/data.md has the format.

A set is a ``Dataset`` whose ``X`` holds the items. Under ``--quick`` there are none, since their
encoders must be downloaded.
"""

import contextlib
import os
from collections.abc import Iterator
from unittest import mock

import data
import joblib
import numpy as np
import pandas as pd
from common import RESULTS, Bench
from sklearn.preprocessing import LabelEncoder

from rsvm_torch.classifier.columns.embedding import ENGLISH, load_encoder
from rsvm_torch.pretrained import Encoder
from rsvm_torch.pretrained.by_row import RowEncoder
from rsvm_torch.pretrained.cache import FOLDER_VARIABLE
from rsvm_torch.pretrained.freezing import train_last_blocks

TEXTS = (
    "agnews_mv", "semeval_llm", "weather_one", "trec_rules", "emotions_one", "relations_one",
    "youtube_rules", "mediabias_one", "fomc_llm", "tweets_one", "pico_one",
)  # fmt: skip
IMAGES = ("fashion_one", "cifar10n_worst")
TEXT_ENCODER = "sentence-transformers/all-MiniLM-L6-v2"
IMAGE_ENCODER = "facebook/dinov2-small"
IMAGE_SIZE = 112
BLOCKS = 2  # that are trained
STATE_BYTES = 2**30

cached = joblib.Memory(RESULTS / "features", verbose=0).cache


def texts(bench: Bench) -> list[data.Dataset]:
    sets = []
    for name in () if bench.quick else TEXTS:
        if path := data.find(bench, f"raw/{name}.csv.gz"):
            table = pd.read_csv(path, keep_default_na=False)
            train = table[table.split == "train"]
            test = table[table.split == "test"]
            index = LabelEncoder().fit([*train.y, *table.y_true]).transform
            labels = index(train.y), index(train.y_true)
            items = train.text.to_numpy(object)
            items_test = test.text.to_numpy(object)
            sets.append(data.Dataset(name, items, *labels, items_test, index(test.y_true)))
    return sets


def images(bench: Bench) -> list[data.Dataset]:
    sets = []
    for name in () if bench.quick else IMAGES:
        if path := data.find(bench, f"raw/{name}.npz"):
            with np.load(path) as file:
                parts = [file[part] for part in ("images", "y", "y_true", "images_test", "y_test")]
            sets.append(data.Dataset(name, *parts))
    return sets


def show_left_out(bench: Bench, title: str) -> None:
    bench.show(title, pd.DataFrame({"left out": ["needs --data, and not --quick"]}))


def is_text(items: np.ndarray) -> bool:
    return items.dtype == object


def encoder_for(items: np.ndarray, trainable_layers: int | None = None) -> Encoder:
    if is_text(items):
        return Encoder(TEXT_ENCODER, trainable_layers)
    return Encoder(IMAGE_ENCODER, trainable_layers, image_size=IMAGE_SIZE)


def default_encoder(items: np.ndarray) -> Encoder:
    """The one that ``encoder="auto"`` takes for these sets."""
    return load_encoder(ENGLISH if is_text(items) else IMAGE_ENCODER)


@contextlib.contextmanager
def benchmark_cache() -> Iterator[None]:
    """Keep the embeddings with the results, and out of the user's cache."""
    with mock.patch.dict(os.environ, {FOLDER_VARIABLE: str(RESULTS / "embeddings")}):
        yield


def by_row(task: data.Dataset, encoder: Encoder, most_tokens: int | None = None) -> RowEncoder:
    """The encoder as ``ConicClassifier`` trains it. The test rows follow the training rows."""
    train_last_blocks(encoder, encoder.network.preprocessor.example(), BLOCKS)
    if most_tokens:
        encoder.collate.preprocessor.input_module.max_seq_length = most_tokens
    return RowEncoder(encoder, [*task.X, *task.X_test], STATE_BYTES)


@cached
def embeddings(items: np.ndarray) -> np.ndarray:
    return default_encoder(items).embed(items, progress=False).astype(float)
