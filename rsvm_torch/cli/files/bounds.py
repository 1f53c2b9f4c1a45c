"""Where a table ends in its sheet, and where new columns can go.

The ``anchor`` is the position of the column by which the table was found.
"""

from collections.abc import Collection, Sequence

from rsvm_torch.classifier.tables.limits import TableError
from rsvm_torch.cli.files.sheet import Area, Sheet, column_letters


def table_area(sheet: Sheet, header: int, anchor: int, added: Collection[int]) -> Area:
    """The table with its header. In a worksheet, totals and things beside it are left out.

    An Excel table takes in the columns that adjoin it and are well filled, or were ``added``.
    """
    width = max(extent(row) for row in sheet.rows[header:])
    last_row = len(sheet.rows) - 1
    if not sheet.title:
        return Area(header, 0, last_row, max(width, len(sheet.rows[header])) - 1)

    declared = _excel_table(sheet, header, anchor)
    rows = range(header, (declared.bottom if declared else last_row) + 1)
    everything = Area(header, 0, rows[-1], width)
    others = [table.area for table in sheet.tables if table.area.overlaps(everything)]
    if declared:  # Excel lets no formula spill within a table
        others += [area for area in sheet.spills if area.overlaps(everything)]
    limit = min((area.left for area in others if area.left > anchor), default=width)
    n_rows = _n_filled(sheet, rows, anchor)

    def is_well_filled(j: int) -> bool:
        return 2 * _n_filled(sheet, rows, j) > n_rows

    if declared:
        right = declared.right
        for j in range(declared.right + 1, limit):
            if not sheet.cell(header, j).strip():
                break
            if j in added or is_well_filled(j):
                right = j
        return Area(header, declared.left, declared.bottom, right)

    own_filter = _filter(sheet, header, anchor)
    right = anchor
    for j in range(anchor + 1, limit):
        adjoins = j == right + 1 and _n_filled(sheet, rows, j) > 0
        is_filtered = own_filter is not None and j <= own_filter.right
        resumes = own_filter is None and j not in added and is_well_filled(j)
        if adjoins or is_filtered or resumes:
            right = j
    right = max([right, *(area.right for area in sheet.merged if area.contains(header, right))])
    return Area(header, 0, last_row, right)


def first_free_column(
    sheet: Sheet, area: Area, rows: Sequence[int], anchor: int, added: Collection[int], n_new: int
) -> int:
    """The first of ``n_new`` free columns: next to the table, or else beyond everything."""
    first = max([area.right, *added]) + 1
    if not n_new:
        return first
    whole = [table.area for table in sheet.tables if table.area.contains(area.top + 1, anchor)]
    needed = range(area.top, whole[0].bottom + 1) if whole else [area.top, *rows]
    taken = sheet.first_taken(needed, range(first, first + n_new))
    if taken is None:
        return first
    is_sorted_as_one = whole or _filter(sheet, area.top, anchor)
    if is_sorted_as_one and len(added) <= 1:  # a table that has its columns must go on
        raise TableError(
            f"{sheet.name}: cell {taken} is in the way of the new columns, which must join the "
            f"table to be sorted with it. Insert {n_new} empty columns after column "
            f"{column_letters(first - 1)}."
        )
    return max([*map(len, sheet.rows), *(other.right + 1 for other in sheet.reserved)])


def banner_rows(sheet: Sheet, area: Area, anchor: int) -> set[int]:
    """The rows in which a cell is merged across the table, or its anchor, as a heading is."""
    return {
        i
        for merged in sheet.merged
        if merged.left <= anchor <= merged.right
        if merged.left < anchor or (merged.left <= area.left and merged.right >= area.right)
        for i in range(merged.top, min(merged.bottom, area.bottom) + 1)
    }


def extent(row: Sequence[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((j + 1 for j in reversed(range(len(row))) if row[j].strip()), 0)


def _excel_table(sheet: Sheet, header: int, anchor: int) -> Area | None:
    for area, n_totals in sheet.tables:
        if area.contains(header + 1, anchor):
            return area._replace(bottom=min(area.bottom - n_totals, len(sheet.rows) - 1))
    return None


def _filter(sheet: Sheet, header: int, anchor: int) -> Area | None:
    """The sheet's filter, unless it belongs to something to the right of the anchor or above it."""
    left_part = Area(header, 0, len(sheet.rows), anchor)
    return sheet.filter if sheet.filter and sheet.filter.overlaps(left_part) else None


def _n_filled(sheet: Sheet, rows: range, j: int) -> int:
    return sum(1 for i in rows if sheet.cell(i, j).strip())
