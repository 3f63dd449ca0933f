"""The rows of CSV, JSON, JSON Lines and htpasswd text. A bad row is reported, and left out."""

import csv
import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import PurePath
from typing import Any

from gateway.transfer.cells import read_cell
from gateway.transfer.columns import Columns
from gateway.transfer.problems import Problems, quoted
from gateway.transfer.row import BadRow, Row, column_key, no_constant
from gateway.transfer.text import lines

MAX_TITLE_LINES = 50
MAX_CELL = 8 * 2**20
SUFFIXES = {
    **dict.fromkeys((".csv", ".tsv"), "csv"),
    **dict.fromkeys((".jsonl", ".ndjson"), "jsonl"),
    ".json": "json",
    ".htpasswd": "htpasswd",
}

_DELIMITERS = ",;\t|"
_QUOTED = re.compile(rf'(?<![^{_DELIMITERS}]) *"[^"]*+(?>(?:""[^"]*+)*)(?P<closed>")?')
_SPACE = re.compile(r"\s*")
_LIST_START = re.compile(r'\[|(\{)\s*"(?:users|roles)"\s*:\s*\[(?=\s*\{)')
_NEXT_RECORD = re.compile(r"\n(?=\{)")


def guess_format(file_name: str, text: str, columns: Columns) -> str:
    """By what the text holds, since names mislead. The suffix settles what the text leaves open."""
    if re.match(r'\s*(\[\s*[{\]]|\{\s*["}])', text):
        return "json"
    if named := SUFFIXES.get(PurePath(file_name).suffix.lower()):
        return named
    records = (line for line in lines(text) if line.strip() and not line.lstrip().startswith("#"))
    pair = re.match(r"[^:,;\t]+:\S", next(records, ""))
    return "htpasswd" if pair and not any(_headers(text, columns)) else "csv"


def read_rows(text: str, kind: str, columns: Columns, problems: Problems) -> Iterator[Row]:
    """`columns` has chosen its layout by the time of the first row."""
    if kind == "htpasswd":
        return _htpasswd_rows(text, problems)
    if kind == "csv":
        return _csv_rows(text, columns, problems)
    return _json_rows(text, columns, problems)


def _htpasswd_rows(text: str, problems: Problems) -> Iterator[Row]:
    for number, line in enumerate(map(str.strip, lines(text)), 1):
        if not line or line.startswith("#"):
            continue
        username, _, rest = line.partition(":")
        # A third field is a comment, but Werkzeug's hashes have colons of their own.
        hashed = rest if rest.startswith("pbkdf2:") else rest.partition(":")[0]
        if username and hashed:
            yield Row(number, {"username": username, column_key("password_hash"): hashed})
        else:
            problems.add(number, "write a name, a colon and a hash")


def _headers(text: str, columns: Columns) -> Iterator[tuple[int, str, list[str]]]:
    """The last line, delimiter and cells of each early record that could be a header."""
    record = ""
    for number, line in enumerate(islice(lines(text), MAX_TITLE_LINES + 1), 1):
        record += line
        if all(cell["closed"] for cell in _QUOTED.finditer(record)):
            splits = {delimiter: _names(record, delimiter) for delimiter in _DELIMITERS}
            delimiter, names = max(splits.items(), key=lambda split: columns.score(split[1]))
            if columns.score(names):
                yield number, delimiter, names
            record = ""


def _names(record: str, delimiter: str) -> list[str]:
    cut = record[:20_000].rstrip("\r\n")
    try:
        names = next(csv.reader([cut], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # A line break that only another delimiter puts inside quotes.
        return []
    while names and not names[-1].strip():
        names.pop()
    return names


def _csv_rows(text: str, columns: Columns, problems: Problems) -> Iterator[Row]:
    headers = _headers(text, columns)
    # The first, however poor: what follows it is people's own text, which can pose as a header.
    if (header := next(headers, None)) is None:
        if text.strip():
            advice = f"add a header row, or name your column with --map COLUMN={columns.wanted}"
            problems.add(0, f"no header has the column {columns.wanted}: {advice}")
        return
    start, delimiter, names = header
    if len(names) == 1 and (wider := next((n for n, _, more in headers if more[1:]), None)):
        problems.add(start, f"this or line {wider} could be the header: remove the one that isn't")
        return
    columns.choose(names)
    try:
        keys = columns.keys(names)
    except BadRow as error:
        problems.add(start, str(error))
        return
    width = len(keys)
    for number, cells in _records(text, start, delimiter, problems):
        if not any(map(str.strip, cells)) or cells[:width] == names:
            continue
        if len(cells) < width or any(map(str.strip, cells[width:])):
            # An Argon2 hash has commas, so this is the usual sign of a file joined by hand.
            cause = "is the row cut off?" if len(cells) < width else "quote a cell that holds one"
            counts = f"{len(cells)} cells where the header has {width}"
            problems.add(number, f"{counts}, split at {delimiter!r}: {cause}")
        else:
            pairs = zip(keys, cells, strict=False)
            yield Row(number, {key: read_cell(cell) for key, cell in pairs if key})
    better = (n for n, _, more in headers if columns.score(more) > columns.score(names))
    if problems.count and (line := next(better, None)):
        problems.add(start, f"this was read as the header: if line {line} is, remove this one")


def _records(
    text: str, skip: int, delimiter: str, problems: Problems
) -> Iterator[tuple[int, list[str]]]:
    csv.field_size_limit(MAX_CELL)
    body = islice(lines(text), skip, None)
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        number = skip + reader.line_num + 1
        try:
            yield number, next(reader)
        except StopIteration:
            return
        except csv.Error:
            problems.add(number, 'a quote is misplaced or never closed: write "" for one in a cell')


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(values := dict(pairs)) < len(pairs):
        raise BadRow("an object has the same key twice")
    return values


_JSON = json.JSONDecoder(object_pairs_hook=_distinct, parse_constant=no_constant)


def _json_rows(text: str, columns: Columns, problems: Problems) -> Iterator[Row]:
    shape: list[str] | None = None
    keys: list[str] = []
    for number, record in _JsonText(text, problems).records():
        try:
            if not isinstance(record, dict):
                raise BadRow("a record must be a JSON object")
            if (names := list(record)) != shape:
                if shape is None:
                    columns.choose(names)
                if not columns.score(names):
                    found = ", ".join(map(quoted, names[:5])) or "no keys"
                    raise BadRow(f"it has no {columns.wanted} (found {found}): see --map")
                keys, shape = columns.keys(names), names
        except BadRow as error:
            problems.add(number, str(error))
        else:
            pairs = zip(keys, record.values(), strict=True)
            yield Row(number, {key: None if value == "" else value for key, value in pairs if key})


class _JsonText:
    """A list, `{"users": […]}` or a record on each line, parsed one record at a time."""

    def __init__(self, text: str, problems: Problems) -> None:
        self._text = text
        self._problems = problems
        self._at = 0
        self._line, self._counted = 1, 0

    def records(self) -> Iterator[tuple[int, object]]:
        self._skip_space()
        if start := _LIST_START.match(self._text, self._at):
            self._at = start.end()
            yield from self._list(wrapped=bool(start[1]))
            return
        while self._skip_space() < len(self._text):
            if record := self._record():
                yield record
            elif following := _NEXT_RECORD.search(self._text, self._at):
                self._at = following.end()
            else:
                return

    def _list(self, wrapped: bool) -> Iterator[tuple[int, object]]:
        while not self._take("]"):
            if (record := self._record()) is None:
                return
            yield record
            if not (self._take(",") or self._text.startswith("]", self._at)):
                self._problems.add(self._line_here(), "the list is cut off, or lacks a comma")
                return
        if (wrapped and not self._take("}")) or self._skip_space() < len(self._text):
            self._problems.add(self._line_here(), "the JSON must end with its one list")

    def _record(self) -> tuple[int, object] | None:
        line = self._line_here()
        if self._problems.count > 10_000:  # Each error costs a count of all the lines before it.
            self._at = len(self._text)
            return None
        try:
            value, self._at = _JSON.raw_decode(self._text, self._at)
        except json.JSONDecodeError as error:
            where = f"line {error.lineno}, column {error.colno}"
            self._problems.add(line, f"not valid JSON: {error.msg.removesuffix(' at')} at {where}")
        except BadRow as error:
            self._problems.add(line, str(error))
        except (ValueError, RecursionError):
            self._problems.add(line, "the JSON is nested too deeply, or has an impossible number")
        else:
            return line, value
        return None

    def _skip_space(self) -> int:
        self._at = space.end() if (space := _SPACE.match(self._text, self._at)) else self._at
        return self._at

    def _take(self, mark: str) -> bool:
        found = self._text.startswith(mark, self._skip_space())
        self._at += found
        return found

    def _line_here(self) -> int:
        self._line += self._text.count("\n", self._counted, self._at)
        self._counted = self._at
        return self._line
