"""What the command line asked for, and the command line of the next round."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rsvm_torch.review.features import declared_columns
from rsvm_torch.review.files.names import default_export_path
from rsvm_torch.review.files.source import Request, Source
from rsvm_torch.tables import Column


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

    @property
    def request(self) -> Request:
        return Request(self.path, self.label, self.encoding, self.sheet, self.no_header)

    def declared(self, source: Source) -> dict[Column, str]:
        """The kinds that the user gave to its columns."""
        return declared_columns(source, dict(self.kinds), self.ignore)

    def encoder_for(self, source: Source) -> str | None:
        """A folder of pictures needs one, and so does fine-tuning."""
        is_implied = source.is_pictures or self.fine_tune
        return (self.encoder or "") if is_implied else self.encoder

    def next_round(self, source: Source, out: Path, answers: str) -> str:
        """The command that takes in the ``answers`` to the report on ``out``."""
        words: list[str | Path] = [self.path] if source.is_pictures else self._reading(source, out)
        for name in self.ignore:
            words += _option("--ignore", name)
        for name, kind in self.kinds:
            words += _option("--kind", f"{name}={kind}")
        if self.group is not None:
            words += _option("--group", self.group)
        if self.encoder is not None:
            words += _option("--encoder", self.encoder) if self.encoder else ["--encoder"]
        if self.device is not None:
            words += _option("--device", self.device)
        return command_line("review", *words, "--verified", answers, *_option("--out", str(out)))

    def export(self, source: Source, out: Path) -> str:
        """The command that makes a corrected data set of the result ``out``."""
        named = source.file if source.is_pictures else out
        corrected = default_export_path(named, "" if source.is_pictures else out.suffix)
        return command_line(
            "export", *self._reading(source, out), *_option("--out", str(corrected))
        )

    def _reading(self, source: Source, out: Path) -> list[str | Path]:
        sheet = source.region.sheet
        suffix = out.suffix.lower()
        words: list[str | Path] = [out, *_option("--label", source.label.name)]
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
