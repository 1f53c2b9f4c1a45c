"""What a cross-validation keeps of its finished folds."""

import json
from contextlib import suppress
from pathlib import Path

import joblib
import numpy as np

from rsvm_torch.support.files import atomic_write
from rsvm_torch.support.journal import Journal


def open_scores(path: Path, run: dict[str, str], details: dict[str, str]) -> Journal:
    """The folds' scores. Up to release 0.5 a file has no ``details``, and is tied to these."""
    has_details = True
    with suppress(OSError, ValueError, KeyError, TypeError):  # the journal names any damage
        has_details = any(name in json.loads(path.read_bytes())["run"] for name in details)
    if has_details:
        return Journal(path, run | details)
    journal = Journal(path, run)
    journal.run = run | details
    for key, score in list(journal.results.items())[:1]:  # which writes the whole file
        journal.record(key, score)
    return journal


class FoldArrays:
    """Arrays by the key of their fold, in memory or in files that belong to the ``run``."""

    def __init__(self, directory: Path | None, run: dict[str, str]) -> None:
        self.directory, self.run = directory, run
        self._in_memory: dict[str, np.ndarray] = {}

    def get(self, key: str) -> np.ndarray | None:
        """``None`` if the fold has none, or its file is damaged."""
        if self.directory is None:
            return self._in_memory.get(key)
        try:
            return np.load(self._file(self.directory, key))
        except (OSError, ValueError, EOFError):
            return None

    def put(self, key: str, array: np.ndarray) -> None:
        if self.directory is None:
            self._in_memory[key] = array
            return
        self.directory.mkdir(parents=True, exist_ok=True)
        with atomic_write(self._file(self.directory, key)) as file:
            np.save(file, array)

    def _file(self, directory: Path, key: str) -> Path:
        return directory / f"{joblib.hash(repr((self.run, key)))}.npy"
