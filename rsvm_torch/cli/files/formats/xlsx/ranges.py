"""Fit the ranges that a spreadsheet sorts as one to a table that gains or loses cells."""

import copy
import re
from collections.abc import Sequence, Set

from lxml import etree

from rsvm_torch.cli.files.formats.xlsx.archive import new_element, parse_area
from rsvm_torch.cli.files.formats.xlsx.grid import encoded
from rsvm_torch.cli.files.sheet import Area, column_letters

FILTER_NAME = "_xlnm._FilterDatabase"
PADDING = 4  # characters beside a column's name, for the button of a filter


def widen_filters(root: etree._Element, table: Area) -> None:
    """Widen the filters and saved sort orders below ``root`` that lie on ``table``."""
    for element in root.iter("{*}autoFilter", "{*}sortState"):
        sorts_columns = element.get("columnSort") in ("1", "true")
        if "ref" in element.attrib and not sorts_columns:
            area = parse_area(element.get("ref"))
            if _falls_short(area, table):
                element.set("ref", str(area._replace(right=table.right)))


def widen_filter_name(workbook: etree._Element, position: int, table: Area) -> bool:
    """Widen the hidden name of a sheet's filter. Return whether there was one to widen."""
    for name in workbook.iterfind("{*}definedNames/{*}definedName"):
        is_own = _names_filter(name, position)
        match = re.fullmatch(r"(.*!)(\$[A-Z]+[$\d]*:\$)[A-Z]+([$\d]*)", name.text or "")
        if is_own and match and _falls_short(parse_area(name.text[match.end(1) :]), table):
            name.text = match[1] + match[2] + column_letters(table.right) + match[3]
            return True
    return False


def widen_table(root: etree._Element, names: Sequence[str], query: etree._Element | None) -> None:
    """Append columns to an Excel table, and to the ``query`` that fills it, if one does."""
    area = parse_area(root.attrib["ref"])
    area = area._replace(right=area.right + len(names))
    root.set("ref", str(area))
    widen_filters(root, area)
    columns = root.findall("{*}tableColumns")[0]
    last_id = max(int(column.attrib["id"]) for column in columns)
    for column_id, name in enumerate(names, last_id + 1):
        column = new_element(root, "tableColumn", id=column_id, name=column_name(name))
        columns.append(column)
        if query is not None:
            _add_unbound_field(query, column)
    columns.set("count", str(len(columns)))


def shrink(root: etree._Element, table: Area, dropped: Set[int], n_rows: int) -> bool:
    """Take some columns and rows out of a worksheet's or an Excel table's ranges on ``table``.

    Returns whether a filter lost a criterion, and so should no longer hide its rows.
    """
    has_lost = False
    for element in list(root.iter("{*}table", "{*}autoFilter", "{*}sortState", "{*}dimension")):
        area = parse_area(element.get("ref", str(table)))
        if etree.QName(element).localname in ("sortState", "dimension"):  # both are optional
            element.getparent().remove(element)
        elif area.overlaps(table):
            kept = [j - area.left for j in range(area.left, area.right + 1) if j not in dropped]
            area = area._replace(right=area.left + len(kept) - 1, bottom=area.bottom - n_rows)
            element.set("ref", str(area))
            for columns in element.iterfind("{*}tableColumns"):
                columns[:] = [own for k, own in enumerate(columns) if k in kept]
                columns.set("count", str(len(columns)))
            for criterion in element.findall("{*}filterColumn"):
                if (k := int(criterion.get("colId", 0))) in kept:
                    criterion.set("colId", str(kept.index(k)))
                else:
                    element.remove(criterion)
                    has_lost = True
    return has_lost


def remove_filter_name(workbook: etree._Element, position: int) -> bool:
    """A spreadsheet makes the hidden name of a sheet's filter anew. Returns whether it had one."""
    for name in workbook.iterfind("{*}definedNames/{*}definedName"):
        if _names_filter(name, position):
            names = name.getparent()
            names.remove(name)
            if not len(names):
                workbook.remove(names)
            return True
    return False


def column_name(header: str) -> str:
    """A header as an Excel table spells it."""
    return encoded(header).replace("\n", "_x000a_")


def cover_cells(frame: etree._Element, cells: Area, shift: int) -> None:
    """Make a worksheet's stated size cover ``cells``, after its rows moved down by ``shift``."""
    for dimension in frame.iterfind("{*}dimension[@ref]"):
        old = parse_area(dimension.get("ref"))
        new = Area(
            top=min(old.top, cells.top),
            left=min(old.left, cells.left),
            bottom=max(old.bottom + shift, cells.bottom),
            right=max(old.right, cells.right),
        )
        dimension.set("ref", str(new))


def show_column(frame: etree._Element, j: int, name: str) -> None:
    """Make a new column visible, wide enough for its ``name``, and free of any number format."""
    if frame.find("{*}cols") is None:
        frame.find("{*}sheetData").addprevious(new_element(frame, "cols"))
    columns = frame.find("{*}cols")
    number = j + 1
    own = new_element(frame, "col")
    for span in columns.findall("{*}col"):
        first = int(span.attrib["min"])
        last = int(span.attrib["max"])
        if first <= number <= last:
            own = span
            if first < number:
                columns.append(_spanning(copy.copy(span), first, number - 1))
            if number < last:
                columns.append(_spanning(copy.copy(span), number + 1, last))
    own.attrib.pop("hidden", None)
    own.attrib.pop("style", None)
    own.set("width", f"{max(float(own.get('width', 0)), len(name) + PADDING):g}")
    own.set("customWidth", "1")
    columns.append(_spanning(own, number, number))
    columns[:] = sorted(columns, key=lambda span: int(span.get("min", 0)))


def _names_filter(name: etree._Element, position: int) -> bool:
    return name.get("name") == FILTER_NAME and name.get("localSheetId") == str(position)


def _spanning(span: etree._Element, first: int, last: int) -> etree._Element:
    span.set("min", str(first))
    span.set("max", str(last))
    return span


def _falls_short(area: Area, table: Area) -> bool:
    return area.overlaps(table) and area.right < table.right


def _add_unbound_field(query: etree._Element, column: etree._Element) -> None:
    """A query lists every column of its table, also those that it does not fill."""
    refresh = query.findall("{*}queryTableRefresh")[0]
    fields = refresh.findall("{*}queryTableFields")[0]
    field_id = int(refresh.get("nextId", 1))
    column_id = column.get("id")
    fields.append(
        new_element(query, "queryTableField", id=field_id, dataBound=0, tableColumnId=column_id)
    )
    fields.set("count", str(len(fields)))
    refresh.set("nextId", str(field_id + 1))
    refresh.set("unboundColumnsRight", str(int(refresh.get("unboundColumnsRight", 0)) + 1))
    widen_to = column.getparent().getparent().attrib["ref"]
    widen_filters(refresh, parse_area(widen_to))
    column.set("uniqueName", column_id)
    column.set("queryTableFieldId", str(field_id))
