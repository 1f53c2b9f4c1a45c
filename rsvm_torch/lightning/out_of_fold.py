"""Where the class probabilities of each fold's held-out rows are kept."""

from pathlib import Path

import joblib
import numpy as np

from rsvm_torch.support.files import atomic_write


class FoldProbabilities:
    """Arrays by the key of their fold, in memory or in files beside the record of the ``run``."""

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

    def put(self, key: str, probabilities: np.ndarray) -> None:
        if self.directory is None:
            self._in_memory[key] = probabilities
            return
        path = self._file(self.directory, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            np.save(file, probabilities)

    def _file(self, directory: Path, key: str) -> Path:
        return directory / "probabilities" / f"{joblib.hash(repr((self.run, key)))}.npy"
