"""A record of finished work, from which an interrupted run picks up."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from rsvm_torch.support.files import atomic_write

VERSION = 1


class Journal:
    """Results by key, in a JSON file that is replaced whole, and tied to the run that wrote it."""

    def __init__(self, path: str | PathLike[str] | None, run: dict[str, str]) -> None:
        self.path, self.run = None if path is None else Path(path), run
        self.results: dict[str, Any] = {}
        if self.path is None or not self.path.exists():
            return
        try:
            saved = json.loads(self.path.read_text(encoding="utf-8"))
            version, other, self.results = saved["version"], saved["run"], saved["results"]
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{path} is damaged ({error!r}). Delete it to start again.") from None
        if version > VERSION:
            raise ValueError(f"{path} has format version {version}. Upgrade rsvm-torch to read it.")
        changed = [name for name in run if other.get(name) != run[name]]
        if changed:
            raise ValueError(
                f"{path} belongs to a run with other {', '.join(changed)}. "
                "Choose another folder, or delete the file to start again."
            )

    def record(self, key: str, result: Any) -> None:
        """Keep ``result``, on disk if there is a path."""
        self.results[key] = result
        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with atomic_write(self.path) as file:
                file.write(
                    json.dumps(
                        {"version": VERSION, "run": self.run, "results": self.results}
                    ).encode()
                )
