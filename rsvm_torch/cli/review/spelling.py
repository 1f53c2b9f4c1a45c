"""Which spellings of a label are the same class."""

import ast
import json

from rsvm_torch.classifier.tables.cells import to_cell
from rsvm_torch.classifier.tables.spelling import as_name, plain


def label_key(cell: str) -> str:
    """What all spellings of a class share."""
    return plain(as_name(single_label(cell)))


def single_label(cell: str) -> str:
    """The label in a list such as ``["a"]``, and nothing for ``[]``. Any other cell stays."""
    labels = listed_labels(cell)
    if labels is None or len(labels) > 1:
        return cell
    return labels[0] if labels else ""


def listed_labels(cell: str) -> list[str] | None:
    """The different items of a list in JSON, or as pandas writes one. ``None`` for no list."""
    text = cell.strip()
    if not (text.startswith("[") and text.endswith("]")):
        return None
    for parse in (json.loads, ast.literal_eval):
        try:
            items = parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
        if isinstance(items, list) and Ellipsis not in items:
            return list(dict.fromkeys(map(to_cell, items)))
    return None
