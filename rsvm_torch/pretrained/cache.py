"""Embeddings on disk, by model and content, so that nothing is embedded twice."""

import hashlib
import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import platformdirs
import torch
from tqdm.auto import tqdm

from rsvm_torch.pretrained.encoder import Encoder
from rsvm_torch.support.progress import DELAY

FOLDER_VARIABLE = "RSVM_CACHE"
VERSION = 2  # raise it if an item would be read or embedded in another way
# Items between two saves; an interruption loses no more. Many texts have more of equal length.
CHUNKS = {"text": 256, "image": 64}
SEAL_BYTES = 4
ORIGIN_SETTINGS = ("_name_or_path", "transformers_version")  # which change no output
LOCK_TIMEOUT = 30.0  # seconds to wait for another process that is saving


class Embedded(NamedTuple):
    """What became of some items, by their keys."""

    vectors: dict[str, np.ndarray]
    failures: dict[str, str]  # why an item could not be read
    n_cached: int
    notes: list[str]


def embed_distinct(
    encoder: Encoder, items: Mapping[str, object], cached: bool, progress: bool = False
) -> Embedded:
    """Embed the ``items``; if ``cached``, those that the cache lacks. A key digests the content."""
    store = _Store(cache_folder() / f"{_fingerprint(encoder)}.sqlite") if cached else _NoStore()
    vectors = store.load(items)
    n_cached = len(vectors)
    missing = [key for key in items if key not in vectors]
    if encoder.modality == "text":  # texts of like length need less padding
        missing.sort(key=lambda key: -len(str(items[key])))

    failures: dict[str, str] = {}
    size = CHUNKS[encoder.modality]
    bar = tqdm(None, "Embedding", len(missing), unit="item", delay=DELAY, disable=not progress)
    with bar:
        for start in range(0, len(missing), size):
            chunk = {key: items[key] for key in missing[start : start + size]}
            new = _embed_readable(encoder, chunk, failures)
            store.save(new)
            vectors |= new
            bar.update(len(chunk))
    return Embedded(vectors, failures, n_cached, list(store.notes))


def cache_folder() -> Path:
    """Where the embeddings are kept, in one file for each model."""
    chosen = os.environ.get(FOLDER_VARIABLE)
    return Path(chosen) if chosen else platformdirs.user_cache_path("rsvm_torch", appauthor=False)


class _NoStore:
    notes: Sequence[str] = ()

    def load(self, keys: Iterable[str]) -> dict[str, np.ndarray]:
        return {}

    def save(self, vectors: Mapping[str, np.ndarray]) -> None:
        pass


class _Store:
    """One model's vectors. A damaged entry or file costs time, and never the result."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []

    def load(self, keys: Iterable[str]) -> dict[str, np.ndarray]:
        vectors = {}
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path, LOCK_TIMEOUT)) as database:
                database.execute("CREATE TABLE IF NOT EXISTS vectors (key PRIMARY KEY, vector)")
                for key in keys:
                    for (raw,) in database.execute("SELECT vector FROM vectors WHERE key=?", [key]):
                        if isinstance(raw, bytes) and raw == _sealed(raw[:-SEAL_BYTES]):
                            vectors[key] = np.frombuffer(raw[:-SEAL_BYTES], "<f4")
        except (sqlite3.Error, OSError) as error:
            self._give_up(error)
        return vectors

    def save(self, vectors: Mapping[str, np.ndarray]) -> None:
        if self.notes:
            return
        rows = [(key, _sealed(own.astype("<f4").tobytes())) for key, own in vectors.items()]
        try:
            with closing(sqlite3.connect(self.path, LOCK_TIMEOUT)) as database, database:
                database.executemany("INSERT OR REPLACE INTO vectors VALUES (?, ?)", rows)
        except sqlite3.Error as error:
            self._give_up(error)

    def _give_up(self, error: Exception) -> None:
        self.notes.append(
            f"The embeddings could not be kept in {self.path} ({error}). Delete that file, or "
            f"name another folder in the environment variable {FOLDER_VARIABLE}."
        )


def _embed_readable(
    encoder: Encoder, items: Mapping[str, object], failures: dict[str, str]
) -> dict[str, np.ndarray]:
    """The vectors of the items that can be read. The others are added to ``failures``."""
    try:
        return dict(zip(items, encoder.embed(items.values(), progress=False), strict=True))
    except ValueError as error:
        if error.__cause__ is None:  # only the reader's errors have one
            raise
        if len(items) == 1:
            failures[next(iter(items))] = str(error.__cause__)
            return {}
    vectors: dict[str, np.ndarray] = {}
    for key, item in items.items():
        vectors |= _embed_readable(encoder, {key: item}, failures)
    return vectors


def _sealed(content: bytes) -> bytes:
    """With a checksum, which is not zero for no content."""
    return content + zlib.crc32(content, 1).to_bytes(SEAL_BYTES)


def _fingerprint(encoder: Encoder) -> str:
    """A digest of the layers, their settings and weights, and how the input is prepared."""
    config = getattr(encoder.model, "config", None)
    settings = {} if config is None else config.to_dict()
    settings = {name: value for name, value in settings.items() if name not in ORIGIN_SETTINGS}
    described = [VERSION, repr(encoder.network), settings, encoder.network.input_settings()]
    digest = hashlib.sha256(json.dumps(described, default=str).encode())
    for tensor in encoder.state_dict().values():
        digest.update(tensor.detach().cpu().contiguous().view(-1).view(torch.uint8).numpy())
    return digest.hexdigest()[:32]
