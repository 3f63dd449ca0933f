"""CSV cells that stay text in a spreadsheet, and come back as they were."""

import re

_NULLS = ("", "NULL", "\\N")
_MISREAD = re.compile(r"'*(?:[=+\-@\s]|NULL\Z|\\N\Z)")


def _needs_guard(text: str) -> bool:
    return bool(_MISREAD.match(text)) or text[-1:].isspace()


def guarded(text: str) -> str:
    """With `'` before what a spreadsheet would compute, or `read_cell` would trim or drop."""
    return f"'{text}" if _needs_guard(text) else text


def read_cell(cell: str) -> str | None:
    if cell.startswith("'") and _needs_guard(cell[1:]):
        return cell[1:]
    text = cell.strip()
    return None if text in _NULLS else text
