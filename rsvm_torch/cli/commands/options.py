"""What the command line asked for, and the command lines of the next steps."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rsvm_torch.classifier.tables import Column
from rsvm_torch.cli.review.features import declared_columns
from rsvm_torch.cli.review.io.names import default_export_path, default_model_path
from rsvm_torch.cli.review.io.source import Request, Source
from rsvm_torch.cli.review.result import Commands

Words = Sequence[str | Path]


class Options(NamedTuple):
    """The arguments of any command."""

    path: Path
    label: str | None = None
    out: Path | None = None
    ignore: Sequence[str] = ()
    encoding: str | None = None
    sheet: str | None = None
    no_header: bool = False
    encoder: str | None = None  # empty for the default
    verified: Sequence[Path] = ()
    fine_tune: bool = False
    model: Path | None = None
    accept: float | None = None
    device: str | None = None
    group: str | None = None
    kinds: Sequence[tuple[str, str]] = ()
    kernel: str = "auto"
    prompt: str | None = None
    threshold: float = 0.0

    @property
    def request(self) -> Request:
        return Request(self.path, self.label, self.encoding, self.sheet, self.no_header)

    def declared(self, source: Source) -> dict[Column, str]:
        """The kinds that the user gave to its columns."""
        return declared_columns(source, dict(self.kinds), self.ignore)

    def encoder_for(self, source: Source) -> str | None:
        """A folder of pictures needs one, and so do fine-tuning and a prompt."""
        is_implied = source.is_pictures or self.fine_tune or self.prompt is not None
        return (self.encoder or "") if is_implied else self.encoder

    def next_steps(self, source: Source, out: Path, answers: str | None) -> Commands:
        """The commands for the result ``out``, which take in the ``answers`` to its report."""
        named = source.file if source.is_pictures else out
        corrected = default_export_path(named, "" if source.is_pictures else out.suffix)
        model = default_model_path(named)
        saved = ["--verified", answers] if answers else []
        result = self._reading(source, out)
        rows: Words = [self.path] if source.is_pictures else result
        earlier = _option("--verified", str(out)) if source.is_pictures else []
        new_rows = [self.path] if source.is_pictures else [out, *self._file_options(source, out)]
        learning = self._learning()
        return Commands(
            review=command_line("review", *rows, *learning, *saved, *_option("--out", str(out))),
            export=command_line("export", *result, *saved, *_option("--out", str(corrected))),
            fit=command_line(
                "fit", *rows, *learning, *earlier, *saved, *_option("--out", str(model))
            ),
            predict=command_line("predict", model, *new_rows, *self._device()),
        )

    def _learning(self) -> list[str]:
        words = []
        for name in self.ignore:
            words += _option("--ignore", name)
        for name, kind in self.kinds:
            words += _option("--kind", f"{name}={kind}")
        if self.group is not None:
            words += _option("--group", self.group)
        if self.encoder is not None:
            words += _option("--encoder", self.encoder) if self.encoder else ["--encoder"]
        if self.prompt is not None:
            words += _option("--prompt", self.prompt)
        if self.kernel != "auto":
            words += _option("--kernel", self.kernel)
        return words + self._device()

    def _device(self) -> list[str]:
        return [] if self.device is None else _option("--device", self.device)

    def _reading(self, source: Source, out: Path) -> Words:
        return [out, *_option("--label", source.label.name), *self._file_options(source, out)]

    def _file_options(self, source: Source, out: Path) -> list[str]:
        sheet = source.region.sheet
        suffix = out.suffix.lower()
        words = []
        if self.encoding and sheet.keeps_format(suffix):
            words += _option("--encoding", self.encoding)
        if self.sheet and (sheet.keeps_format(suffix) or suffix == ".xlsx"):
            words += _option("--sheet", self.sheet)
        return words


def command_line(*words: str | Path) -> str:
    """A call of ``rsvm``, quoted for this system's shell."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join(["rsvm", *(_as_argument(own) if isinstance(own, Path) else own for own in words)])


def _option(flag: str, value: str) -> list[str]:
    return [f"{flag}={value}"] if value.startswith("-") else [flag, value]


def _as_argument(path: Path) -> str:
    """A name that begins with a dash would be taken for an option."""
    return os.path.join(os.curdir, path) if str(path).startswith("-") else str(path)
