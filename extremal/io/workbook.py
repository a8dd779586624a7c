"""One sheet of an xlsx workbook, as rows of text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from extremal.errors import InputError
from extremal.support import checks

_MAX_UNPACKED_BYTES = 1e9
_MAX_CELLS = 2e7


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(data: bytes, source: str, sheet: str | None) -> list[list[str]]:
    """The named sheet, or else the only visible one that holds anything."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise InputError(f"{source} unpacks to more than 1 GB. Save the one sheet as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions that are of no use here.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return list(_rows(_choose(book, source, sheet), source))
    except InputError:
        raise
    except Exception as error:  # The XML parsers have no common type of error.
        raise InputError(
            f"{source} is not a readable xlsx workbook ({error}). If it is xls or ods, or has a "
            "password, save it as plain xlsx or as CSV."
        ) from None


def _choose(book: Any, source: str, name: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        return sheets[checks.choice(name, sheets, f"The sheet of {source}")]
    used = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible" and any(map(any, _rows(sheet, source)))
    ]
    if len(used) > 1:
        raise InputError(
            f"{source} has the sheets {', '.join(map(repr, used))}. Name one: '{source}#{used[0]}'."
        )
    return sheets[used[0]] if used else book.worksheets[0]


def _rows(sheet: Any, source: str) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    cells = 0
    for row in sheet.iter_rows(min_row=1, min_col=1, values_only=True):
        if (cells := cells + len(row)) > _MAX_CELLS:
            raise InputError(f"{source} has over {_MAX_CELLS:,.0f} cells. Keep only the table.")
        yield list(map(_as_text, row))


def _as_text(value: object) -> str:
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        # A fourth decimal keeps 1.234 from being taken for grouped thousands.
        return text + "0" * (text[-4:-3] == ".")
    return "" if value is None else str(value)
