"""What a cross-validation keeps of its finished folds."""

import json
from collections.abc import Mapping
from pathlib import Path

import joblib
import numpy as np

from rsvm_torch.migrations import folds as migrations
from rsvm_torch.support.files import atomic_write

VERSION = 1


class FoldScores:
    """Scores by the key of their fold, in a JSON file that is tied to the run that wrote it."""

    def __init__(self, path: Path | None, run: dict[str, str], names: Mapping[str, str]) -> None:
        """The ``names`` are for the migration."""
        self.path = path
        self.run = run
        self.results: dict[str, float] = {}
        if path is None or not path.exists():
            return
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            is_newer = stored["version"] > VERSION
            saved = stored if is_newer else migrations.upgraded(stored, run, names)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"{path} is damaged ({error!r}). Delete it to start again.") from None
        if is_newer:
            version = stored["version"]
            raise ValueError(f"{path} has format version {version}. Upgrade rsvm-torch to read it.")
        if changed := [name for name in run if saved["run"].get(name) != run[name]]:
            raise ValueError(
                f"{path} belongs to a run with other {', '.join(changed)}. "
                "Choose another folder, or delete the file to start again."
            )
        self.results = saved["results"]
        if saved != stored:
            self._write()

    def record(self, key: str, score: float) -> None:
        self.results[key] = score
        self._write()

    def _write(self) -> None:
        if self.path is None:
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        content = {"version": VERSION, "run": self.run, "results": self.results}
        with atomic_write(self.path) as file:
            file.write(json.dumps(content).encode())


class FoldArrays:
    """Arrays by the key of their fold, in memory or in files that belong to the ``run``."""

    def __init__(self, directory: Path | None, run: dict[str, str]) -> None:
        self.directory = directory
        self.run = run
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
