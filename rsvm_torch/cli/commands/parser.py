"""The command line. It needs no extra, so that ``--help`` always works."""

import argparse
from contextlib import suppress
from pathlib import Path

REVIEW = """Find the labels of a table, or of a folder of pictures, that are worth checking. This
writes the table with six more columns, and an HTML report beside it. Check the rows that the report
asks about, and review again with --verified: the model then corrects the other rows too."""
FIT = """Fit a classifier to a table, or to a folder of pictures, whose labels may be wrong, and
save it as one folder. With a column verified_label, or with --verified, it corrects the other
labels and estimates its own accuracy."""
PREDICT = """Write a table, or the list of a folder's pictures, with two more columns:
predicted_label and predicted_probability."""
EXPORT = """Write a reviewed table with its labels corrected, and without the review's columns and
the rows that were left out. For the review of a folder of pictures, it writes a new folder of class
folders. It never changes its input, and never replaces anything."""


def make_parser(version: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("rsvm")
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")

    review = commands.add_parser("review", help="find doubtful labels", description=REVIEW)
    _add_input(review)
    _add_labels(review)
    _add_out(review, "FILE", "default: a new NAME.reviewed file beside INPUT")
    _add_learning(review)
    _add_device(review)
    _add_file_options(review)

    fit = commands.add_parser("fit", help="train a model, and save it", description=FIT)
    _add_input(fit)
    _add_labels(fit)
    _add_out(fit, "MODEL", "the folder to write", required=True)
    _add_learning(fit)
    fit.add_argument(
        "--fine-tune", action="store_true", help="train the encoder too; this implies --encoder"
    )
    _add_device(fit)
    _add_file_options(fit)

    predict = commands.add_parser("predict", help="classify new rows", description=PREDICT)
    predict.add_argument("model", type=Path, metavar="MODEL", help="a folder that fit wrote")
    _add_input(predict)
    _add_out(predict, "FILE", "default: a new NAME.predicted file beside INPUT")
    predict.add_argument(
        "--threshold",
        type=_probability,
        default=0.0,
        metavar="P",
        help="leave the label empty where its probability is below this, such as 0.9",
    )
    _add_device(predict)
    _add_file_options(predict)

    export = commands.add_parser("export", help="write the corrected data", description=EXPORT)
    export.add_argument("path", type=Path, metavar="REVIEWED", help="a file that review wrote")
    _add_labels(export)
    _add_out(export, "PATH", "the new file, or the new folder", required=True)
    export.add_argument(
        "--accept",
        type=float,
        metavar="P",
        help="also take the suggestions that have at least this probability, such as 0.9",
    )
    _add_file_options(export)
    return parser


def _add_input(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "path",
        type=Path,
        metavar="INPUT",
        help="a CSV, TSV, workbook, JSON or Parquet file, which may be compressed; a folder of "
        "Parquet files; or a folder of pictures, whose subfolders are their labels",
    )


def _add_labels(command: argparse.ArgumentParser) -> None:
    meaning = "the column of labels, or a field such as a.label"
    command.add_argument("--label", metavar="COLUMN", help=meaning)
    command.add_argument(
        "--verified",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="take in the answers that were saved from a report, or a folder's result",
    )


def _add_out(
    command: argparse.ArgumentParser, metavar: str, meaning: str, required: bool = False
) -> None:
    command.add_argument("--out", type=Path, metavar=metavar, help=meaning, required=required)


def _add_learning(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--encoder",
        nargs="?",
        const="",
        metavar="NAME",
        help="read texts and pictures with a pretrained model: the default, which is downloaded "
        "once, or this Hugging Face name or folder",
    )
    add(
        "--prompt",
        metavar="TEXT",
        help="what the encoder reads before each text; E5 gets its own unasked",
    )
    add(
        "--kernel",
        choices=("auto", "linear"),
        default="auto",
        help="auto lets validation add a nonlinear model, and linear forbids it (default: auto)",
    )
    add(
        "--ignore", nargs="+", action="extend", default=[], metavar="COLUMN", help="leave these out"
    )
    add(
        "--kind",
        dest="kinds",
        type=_column_and_kind,
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN=KIND",
        help="say what a column holds: number, flag, date, day-first, month-first, time, category, "
        "text, vector, picture or ignore",
    )
    add(
        "--group",
        metavar="COLUMN",
        help="keep rows with one value there, such as a customer, in one fold",
    )


def _column_and_kind(text: str) -> tuple[str, str]:
    column, _, kind = text.rpartition("=")
    if not column:
        raise argparse.ArgumentTypeError(f"{text!r} must be like zip=category")
    return column.strip(), kind.strip().lower()


def _probability(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} must be a probability from 0 to 1, such as 0.9")


def _add_device(command: argparse.ArgumentParser) -> None:
    meaning = "where encoders run, such as cpu or cuda:1; default: a GPU if there is one"
    command.add_argument("--device", help=meaning)


def _add_file_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--encoding", help="of a text file, such as cp1252; default: found from the file")
    add("--sheet", metavar="NAME", help="of a workbook; default: the fullest visible one")
    add(
        "--no-header",
        action="store_true",
        help="the first row is data; name columns by number or letter, as in --label 3",
    )
