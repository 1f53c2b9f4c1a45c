"""Every cell is text. A subclass of ``str`` records the type that its file stores it as."""

import base64
import json
import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np

MISSING_IN_PANDAS = ("NAType", "NaTType")
MOST_DIGITS = 15  # that a spreadsheet keeps of a number
NUMERAL = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+][0-9]{1,2})?")
# A spreadsheet takes such a cell for a formula, unless it is a signed number or a lone sign.
FORMULA = re.compile(r"\s*(?![-+][\d.,\s]*([eE][-+]?\d+)?%?\Z)[-+=@]")


class Number(str):
    """A finite number, with a decimal point, so that its notation is not in doubt."""

    __slots__ = ()


class Boolean(str):
    """``TRUE`` or ``FALSE``."""

    __slots__ = ()


class Timestamp(str):
    """A date, with or without a time, in ISO 8601."""

    __slots__ = ()


class Nested(str):
    """A list or an object, as JSON."""

    __slots__ = ()


class Binary(str):
    """Bytes in Base64, or the JSON of a list or an object that holds some."""

    __slots__ = ()


class EmptyFormula(str):
    """A cell that shows nothing, but is not free: it holds a formula."""

    __slots__ = ()


def is_plain_text(cell: str) -> bool:
    """Whether ``cell`` has no other type."""
    return type(cell) is str


def escaped(cell: str) -> str:
    """``cell``, behind an apostrophe if it would be a formula, or would seem to be escaped."""
    return "'" + cell if FORMULA.match(cell.lstrip("'")) else cell


def unescaped(cell: str) -> str:
    """What ``escaped`` was given."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell.lstrip("'")) else cell


def to_cell(value: object) -> str:
    """The cell for a Python value. ``None`` and NaN are empty."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, str):
        return value
    if type(value).__name__ in MISSING_IN_PANDAS:
        return ""
    if isinstance(value, float):
        if math.isfinite(value):
            return Number(repr(value))
        return "" if math.isnan(value) else repr(value)
    if isinstance(value, bool):
        return Boolean(str(value).upper())
    if isinstance(value, int | Decimal):
        return Number(value)
    if isinstance(value, date):
        return Timestamp(value)
    if isinstance(value, bytes):
        return Binary(base64.b64encode(value).decode())
    if isinstance(value, list | dict):
        return _nested_cell(value)
    return "" if value is None else str(value)


def to_value(cell: str) -> Any:
    """The Python value of a cell. An empty one is ``None``."""
    if isinstance(cell, Number):
        return int(cell) if cell.lstrip("-").isdigit() else float(cell)
    if isinstance(cell, Boolean):
        return cell == "TRUE"
    if isinstance(cell, Timestamp):
        return datetime.fromisoformat(cell) if ":" in cell else date.fromisoformat(cell)
    if isinstance(cell, Nested):
        return json.loads(cell)
    return str(cell) or None


def fits_a_spreadsheet(number: str) -> bool:
    """Whether a spreadsheet would keep every digit of ``number``, or all that a float has."""
    if len(number) <= MOST_DIGITS:
        return True
    if number.lstrip("-").isdigit():
        return len(number.lstrip("-")) <= MOST_DIGITS
    return Decimal(repr(float(number))) == Decimal(number)


def with_numbers(column: Sequence[str], decimal: str) -> list[str]:
    """A column of text with its numerals as numbers, unless that would change any of them.

    Leading zeros, a plus sign, thousands separators and too many digits mark codes, which stay
    text. So do versions, of which 1.1 and 1.10 would become the same.
    """
    to_point = str.maketrans(",.", ".,") if decimal == "," else {}
    numerals = {cell for cell in column if is_plain_text(cell) and NUMERAL.fullmatch(cell)}
    numbers = {cell: Number(cell.translate(to_point)) for cell in numerals}
    if not all(PLAIN_NUMBER.fullmatch(n) and fits_a_spreadsheet(n) for n in numbers.values()):
        return list(column)
    fractions = [float(number) for number in numbers.values() if "." in number]
    if len(set(fractions)) < len(fractions):
        return list(column)
    return [numbers.get(cell, cell) for cell in column]


def _nested_cell(value: list | dict) -> str:
    leaves: list[str] = []  # those that JSON has no type for

    def as_json(leaf: object) -> object:
        if isinstance(leaf, np.generic | np.ndarray):
            return leaf.tolist()
        leaves.append(to_cell(leaf))
        return leaves[-1]

    text = json.dumps(value, ensure_ascii=False, default=as_json)
    return Binary(text) if any(isinstance(leaf, Binary) for leaf in leaves) else Nested(text)
