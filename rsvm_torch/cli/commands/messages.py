"""What ``rsvm review`` prints, of which the other commands share the beginning."""

from collections.abc import Iterable

import numpy as np

from rsvm_torch.classifier.columns import KINDS, TEXT
from rsvm_torch.classifier.columns.kinds import IGNORED
from rsvm_torch.cli.commands.labelled import LabelledSource
from rsvm_torch.cli.review.features import Columns
from rsvm_torch.cli.review.io.added import CHECK_NEXT, VERIFIED
from rsvm_torch.cli.review.io.output import ReviewOutput
from rsvm_torch.cli.review.labels import NO_LABEL
from rsvm_torch.cli.review.result import Review
from rsvm_torch.support.listing import counted

SAMPLE_ROWS = 20  # in which a picture is looked for, to give a hint


def describe(read: LabelledSource) -> None:
    """Say what was read, and what was made of each column."""
    options, source, _, labels, columns = read
    region = source.region
    sheet = region.sheet
    n_left_out = int(labels.is_left_out.sum())
    n_unlabelled = int(np.sum(labels.given == NO_LABEL)) - n_left_out
    n_verified = np.sum(labels.verified != NO_LABEL)
    left_out = f", {n_left_out:,} left out" if n_left_out else ""
    print(
        f"Read {len(source.table):,} rows of {sheet.name}: {len(labels.classes)} classes, "
        f"{counted(n_unlabelled, 'row')} with no label, {n_verified:,} verified{left_out}."
    )
    if options.no_header and not region.added:
        print("It has no header. The result gets one, which names the columns by their numbers.")
    elif not sheet.has_keys:
        print(f"The header is {sheet.where(region.header)}.")
    for kind in dict.fromkeys([*KINDS, *columns.kinds.values()]):
        names = [repr(column.name) for column, own in columns.kinds.items() if own == kind]
        if names:
            heading = f"Used as {kind}" if kind in KINDS else f"Left out ({kind})"
            print(f"{heading}: {', '.join(names)}", flush=True)


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Warning: {note}", flush=True)


def conclude(result: Review, output: ReviewOutput, next_round: str) -> None:
    """Say what was found and written, and what to do next."""
    wrong_share = result.wrong_share()
    if wrong_share is None:
        print("The share of wrong labels is unknown until some rows are checked.")
    else:
        print(f"Wrong labels: {''.join(wrong_share)}.")
    if result.duplicates:
        n_groups = len(result.duplicates)
        print(f"Groups of duplicate rows with different labels: {n_groups:,}. See the report.")
    print(f"Wrote {output.path}, and the report {output.report}.")
    n_checks = len(result.judgement.asked)
    if n_checks:
        print(
            f"Next: check {counted(n_checks, 'row')} in the report, save your answers, and run\n"
            f"    {next_round}\n"
            f"Or fill in {VERIFIED} on the rows marked in {CHECK_NEXT}, and leave out --verified."
        )
    if any(check.is_decided for check in result.checks.values()):
        commands = result.commands(None)
        print(f"To write the data with its labels corrected, run\n    {commands.export}")
        print(f"To train a model on it, run\n    {commands.fit}")


def suggest_encoder(columns: Columns) -> None:
    """Say what an encoder could have read."""
    texts = []
    for column, kind in columns.kinds.items():
        pictures = column.pictures
        if pictures and kind != IGNORED and any(map(pictures.digest, column.cells[:SAMPLE_ROWS])):
            print(f"Hint: {column.name!r} names pictures. Pass --encoder to look at them.")
        elif kind == TEXT:
            texts.append(repr(column.name))
    if texts:
        print(
            f"Hint: the text in {', '.join(texts)} was read as word counts. With --encoder a "
            "pretrained model reads it too, which usually finds more wrong labels."
        )
