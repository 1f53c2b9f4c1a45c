"""The cells of a worksheet that something in its workbook refers to."""

import re
from collections.abc import Iterable, Iterator
from xml.sax.saxutils import unescape

from lxml import etree

from rsvm_torch.cli.files.formats.xlsx.archive import Archive, parse_area
from rsvm_torch.cli.files.formats.xlsx.ranges import FILTER_NAME
from rsvm_torch.cli.files.sheet import Area

FORMULA_TEXT = re.compile(rb"<(?:[\w.-]+:)?(?:f|formula\d?)(?:\s[^>]*)?(?<!/)>([^<]+)")
CELL = r"\$?[A-Z]{1,3}\$?\d+"
REFERENCE = re.compile(
    rf"(?:(?P<sheet>'(?:[^']|'')+'|\w+)!|(?<![\w.!$]))"
    rf"(?P<area>{CELL}(:{CELL})?|\$?[A-Z]{{1,3}}:\$?[A-Z]{{1,3}})(?![\w(])"
)
QUOTED = re.compile(r'"[^"]*"')
OWN_NAMES = (FILTER_NAME, "_xlnm.Print_Area", "_xlnm.Print_Titles")


def of_formulas(archive: Archive, title: str) -> Iterator[Area]:
    """Those of formulas, charts and names, on the sheet with this ``title``."""
    own_part = archive.find_sheet(title)[1]
    for part, formula in _formulas(archive):
        for match in REFERENCE.finditer(QUOTED.sub("", formula)):
            sheet = (match["sheet"] or "").strip("'").replace("''", "'")
            if sheet.casefold() == title.casefold() or (not sheet and part == own_part):
                yield parse_area(match["area"])


def of_ranges(archive: Archive, part: str, elements: Iterable[etree._Element]) -> Iterator[Area]:
    """Those of a worksheet's ``elements``, such as merged cells; of its notes; and of pivots."""
    notes = archive.related(part, "comments").values()
    pivots = (own for own in archive.parts if own.startswith("xl/pivotcache/pivotcachedefinition"))
    others = (
        own for name in [*notes, *pivots] for own in archive.tree(name).iterfind(".//*[@ref]")
    )
    for element in [*elements, *others]:
        spelled = element.get("ref") or element.get("sqref") or element.text or ""
        yield from map(parse_area, spelled.split())


def names_columns(archive: Archive, names: Iterable[str]) -> bool:
    """Whether a formula names one of these columns of an Excel table."""
    marks = [f"{opening}{name.casefold()}]" for name in names for opening in "[@"]
    return any(mark in own.casefold() for _, own in _formulas(archive) for mark in marks)


def _formulas(archive: Archive) -> Iterator[tuple[str, str]]:
    """Each with its part."""
    for part, content in archive.parts.items():
        if part.endswith(".xml"):
            for formula in FORMULA_TEXT.findall(content):
                yield part, unescape(formula.decode(), {"&apos;": "'", "&quot;": '"'})
    for name in archive.tree(archive.workbook).iterfind("{*}definedNames/*"):
        if name.get("name") not in OWN_NAMES:
            yield archive.workbook, name.text or ""
