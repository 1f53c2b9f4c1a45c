"""A workbook's zip archive, and the relationships that lead from one part to another.

Elements are matched by their local names, which are the same in strict and transitional xlsx.
"""

import copy
import io
import posixpath
import re
import zipfile
from collections.abc import Mapping
from typing import BinaryIO
from urllib.parse import unquote

from lxml import etree

from rsvm_torch.classifier.tables.limits import MOST_BYTES, require_size
from rsvm_torch.classifier.tables.table import column_index
from rsvm_torch.cli.files.sheet import Area

LAST_ROW = 1_048_575
CORNER = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d*)")


class Archive:
    """The unpacked ``parts``, by their names in lower case, since case does not count in them."""

    def __init__(self, name: str, raw: bytes) -> None:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            self.members = {_key(member.filename): member for member in archive.infolist()}
            size = sum(member.file_size for member in self.members.values())
            require_size(name, size, MOST_BYTES, "bytes, unpacked")
            self.parts = {}
            for key, member in self.members.items():
                with archive.open(member) as part:
                    self.parts[key] = part.read(member.file_size + 1)  # never more than it states
        self.workbook = next(iter(self.related("", "officeDocument").values()), "")
        self.is_xlsx = self.workbook.endswith(".xml")

    def unpacked(self) -> bytes:
        """The archive without compression, so that another reader sees only what was checked."""
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            for key, member in self.members.items():
                archive.writestr(member.filename, self.parts[key])
        return file.getvalue()

    def write(self, file: BinaryIO, changed: Mapping[str, bytes]) -> None:
        """Write every part in its old order, with the ``changed`` ones replaced."""
        with zipfile.ZipFile(file, "w") as archive:
            for key, member in self.members.items():
                entry = copy.copy(member)
                entry.extra = b""  # it may state the old size
                archive.writestr(entry, changed.get(key, self.parts[key]))

    def tree(self, part: str) -> etree._Element:
        """The root element of a part."""
        return parse(self.parts[part])

    def related(self, part: str, kind: str) -> dict[str, str]:
        """The parts of this ``kind`` that ``part`` refers to, by their IDs."""
        folder, name = posixpath.split(part)
        relationships = posixpath.join(folder, "_rels", f"{name}.rels")
        if relationships not in self.parts:
            return {}
        found = {}
        for link in self.tree(relationships).iter("{*}Relationship"):
            if link.get("Type", "").endswith(f"/{kind}"):
                target = _key(posixpath.normpath(posixpath.join(folder, link.attrib["Target"])))
                found[link.get("Id")] = target
        return found

    def find_sheet(self, title: str) -> tuple[int, str]:
        """A worksheet's position in the workbook, and its part."""
        sheets = self.tree(self.workbook).findall("{*}sheets/{*}sheet")
        position = [sheet.get("name") for sheet in sheets].index(title)
        ids = [value for key, value in sheets[position].items() if key.endswith("}id")]
        return position, self.related(self.workbook, "worksheet")[ids[0]]


def parse(xml: bytes) -> etree._Element:
    """The root element. No entity is expanded."""
    return etree.fromstring(xml, etree.XMLParser(resolve_entities=False))


def serialize(root: etree._Element) -> bytes:
    """The inverse of ``parse``."""
    return etree.tostring(
        root.getroottree(), encoding="UTF-8", xml_declaration=True, standalone=True
    )


def new_element(relative: etree._Element, name: str, /, **attributes: object) -> etree._Element:
    """An element in the namespace of ``relative``."""
    tag = etree.QName(etree.QName(relative).namespace, name)
    return relative.makeelement(tag, {key: str(value) for key, value in attributes.items()})


def parse_area(reference: str) -> Area:
    """The area of a reference such as ``A1:C9``, ``$A:$C`` or ``B2``."""
    corners = CORNER.findall(reference)
    left, top = corners[0]
    right, bottom = corners[-1]
    last_row = int(bottom) - 1 if bottom else LAST_ROW
    return Area(int(top or 1) - 1, column_index(left), last_row, column_index(right))


def _key(name: str) -> str:
    return unquote(name).replace("\\", "/").lstrip("/").lower()
