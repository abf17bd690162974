"""Excel and OpenDocument workbooks."""

import io
import zipfile

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from osmc.schemas import limits
from osmc.surveillance.files.formats.cells import Row, typed_rows
from osmc.surveillance.files.source import Source, listing, quote
from osmc.surveillance.files.values.date_spellings import spelling
from osmc.surveillance.files.values.numbers import is_number


def workbook_rows(data: bytes, sheet: str | None, source: Source, line_list: bool) -> list[Row]:
    """The rows of the named sheet, or of the only visible one that holds a table."""
    try:
        _check_unpacked_size(data, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: _rows(book.get_sheet_by_name(name)) for name in _names(book, sheet, source)}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise source.error(
            f"This is not a workbook that can be opened ({error}). If it is an archive, unpack "
            "it; if it has a password or is damaged, save it again."
        ) from None
    is_data = _has_date if line_list else _has_number
    tables = [name for name, rows in sheets.items() if any(map(is_data, rows))]
    if len(tables) > 1:
        raise source.error(f"Several sheets hold tables: {listing(tables)}. Pass --sheet.")
    return sheets[tables[0]] if tables else max(sheets.values(), key=len, default=[])


def _check_unpacked_size(data: bytes, source: Source) -> None:
    if data.startswith(b"PK"):
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > limits.FILE_BYTES:
            raise source.error(
                f"The workbook unpacks to {size:,} bytes, and the limit is "
                f"{limits.FILE_BYTES:,}. Save the sheet as CSV."
            )


def _names(book: CalamineWorkbook, wanted: str | None, source: Source) -> list[str]:
    if wanted is None:
        return [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    for name in book.sheet_names:
        if name.strip().casefold() == wanted.strip().casefold():
            return [name]
    raise source.error(
        f"--sheet {quote(wanted)} is not among the sheets: {listing(book.sheet_names)}."
    )


def _rows(sheet: CalamineSheet) -> list[Row]:
    grid = sheet.to_python(skip_empty_area=False)
    # A label merged down several rows belongs to each of them, but a merged count does not.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        block = [row for row in grid[top : bottom + 1] if left < len(row)]
        for row in block[1:]:
            if not isinstance(block[0][left], int | float):
                row[left] = block[0][left]
    return typed_rows(grid)


def _has_date(row: Row) -> bool:
    return any(map(spelling, row.cells))


def _has_number(row: Row) -> bool:
    return sum(map(bool, row.cells)) > 1 and any(map(is_number, row.cells))
