"""The command ``rsvm``."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from rsvm_torch import __version__

REVIEW = """Find the labels of a table, or of a folder of pictures, that are worth checking. This
writes the table with six more columns, and an HTML report beside it. Check the rows that the report
asks about, and review again with --verified: the model then corrects the other rows too."""
# These abbreviated --encoding before there was an --encoder.
ENCODING_ABBREVIATIONS = ("--e", "--en", "--enc", "--enco", "--encod")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input ends it with one line on standard error."""
    options = vars(_parser().parse_args(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a label's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from rsvm_torch.commands.options import Options
        from rsvm_torch.commands.review import review
    except ImportError as error:
        sys.exit(f"rsvm: error: {error}. This command needs: pip install 'rsvm-torch[review]'")
    try:
        review(Options(**options))
    except (ValueError, OSError, ImportError) as error:
        sys.exit("rsvm: error: " + " ".join(str(error).splitlines()))
    except KeyboardInterrupt:
        sys.exit("rsvm: interrupted.")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("rsvm")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    review = commands.add_parser("review", help="find doubtful labels", description=REVIEW)
    add = review.add_argument
    add(
        "path",
        type=Path,
        metavar="INPUT",
        help="a CSV, TSV, workbook, JSON or Parquet file, which may be compressed; a folder of "
        "Parquet files; or a folder of pictures with a subfolder for each class",
    )
    add("--label", metavar="COLUMN", help="the column of labels, or a field such as a.label")
    add("--out", type=Path, metavar="FILE", help="default: a new NAME.reviewed file beside INPUT")
    add(
        "--encoder",
        nargs="?",
        const="",
        metavar="NAME",
        help="read texts and pictures with a pretrained model: the default, which is downloaded "
        "once, or this Hugging Face name or folder",
    )
    add(
        "--verified",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="take in the answers that were saved from a report",
    )
    add(
        "--ignore", nargs="+", action="extend", default=[], metavar="COLUMN", help="leave these out"
    )
    add("--encoding", help="of a text file, such as cp1252; default: found from the file")
    add(*ENCODING_ABBREVIATIONS, dest="encoding", help=argparse.SUPPRESS)
    add("--sheet", metavar="NAME", help="of a workbook; default: the visible one with most labels")
    add(
        "--no-header",
        action="store_true",
        help="the first row is data; name columns by number or letter, as in --label 3",
    )
    return parser


if __name__ == "__main__":
    main()
