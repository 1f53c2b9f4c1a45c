"""Files of answers, and the results of folders.

Version 2 of the file added longer keys, left-out and skipped rows, the answers that one replaces,
examples of each class, and which page saved the file when. Version 3 has keys made of values, with
the ``readings`` that give those, and answers that take an earlier one back.

A key is a digest, which cannot be rewritten without its row. So the keys of versions 1 and 2 stay,
and the table's cells are spelled as they were for those. They sorted the numbers of a date, so
14 March 21:00 has the digest of 21 March 14:00.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

PLAIN_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")
MOST_DIGITS = 15  # that a float keeps; a longer number is an ID
DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}([ t].*)?")


def upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """``readings`` is ``None`` where the keys need ``key_text``."""
    return {"readings": None, "id_columns": [], "examples": []} | content


def key_text(text: str) -> str:
    """Of a tidy cell that is not missing."""
    if PLAIN_NUMBER.fullmatch(text) and not (text.isdigit() and len(text) > MOST_DIGITS):
        return f"{float(text.replace(',', '.')):.{MOST_DIGITS}g}"
    if is_blurred(text):
        parts = [int(part) % 100 for part in re.findall(r"\d{1,9}", text)]
        return str(sorted(filter(None, parts)))
    return text


def is_blurred(text: str) -> bool:
    """Whether a tidy cell is a date, whose ``key_text`` other moments share."""
    return bool(DATE.fullmatch(text)) and not re.search("[a-su-z]", text)


def picture_keys(listed: Sequence[str], by_path: Mapping[str, str]) -> list[str]:
    """Those of the paths in a result of release 0.3 or 0.4, which kept none.

    ``by_path`` has the folder's keys today. A picture is at its path, or its name has moved once.
    """
    gone = defaultdict(list)
    for path in set(listed) - by_path.keys():
        gone[PurePosixPath(path).name].append(path)
    arrived = defaultdict(list)
    for path in by_path.keys() - set(listed):
        arrived[PurePosixPath(path).name].append(path)
    keys = dict(by_path)
    for name, paths in gone.items():
        if len(paths) == len(arrived[name]) == 1:
            keys[paths[0]] = by_path[arrived[name][0]]
    return [keys.get(path, "") for path in listed]
