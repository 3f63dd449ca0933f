"""The backup's file: a header, a JSON object on each line, and the SHA-256 of all before it."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

from gateway.errors import GatewayError

FORMAT = 1
_KIND = "auth-gateway backup"
_MAX_HEADER = 4096
_MAX_LINE = 32 * 2**20


class BadBackup(GatewayError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"nothing was restored: {cause}")


class BackupWriter:
    def __init__(self, file: BinaryIO, now: float) -> None:
        self._file = file
        self._digest = hashlib.sha256()
        self.add(kind=_KIND, format=FORMAT, created_at=now)

    def add(self, **record: object) -> None:
        line = _line(record)
        self._digest.update(line)
        self._file.write(line)

    def finish(self) -> None:
        self._file.write(_line({"sha256": self._digest.hexdigest()}))


@dataclass(frozen=True, slots=True)
class BackupFile:
    file: BinaryIO
    created_at: float
    checksum: str

    def records(self) -> Iterator[dict[str, Any]]:
        """All between the header and the checksum, from the start."""
        self.file.seek(0)
        self.file.readline()
        last = _line({"sha256": self.checksum})
        return (json.loads(line) for line in self.file if line != last)


def verified(file: BinaryIO) -> BackupFile:
    """Raises BadBackup for a file that is foreign, newer, cut off or changed."""
    if not file.seekable():
        raise BadBackup("a backup is read twice, so save it to a file first")
    first = file.readline(_MAX_HEADER)
    try:
        header = json.loads(first)
    except (ValueError, RecursionError):
        header = None
    if not isinstance(header, dict) or header.get("kind") != _KIND:
        raise BadBackup("the file was not made by `gateway backup`")
    if isinstance(found := header.get("format"), int) and found > FORMAT:
        raise BadBackup(
            f"the backup has format {found}, and this release reads format {FORMAT}: "
            "upgrade auth-gateway"
        )
    digest, last = hashlib.sha256(), first
    while line := file.readline(_MAX_LINE):
        digest.update(last)
        last = line
    created_at = header.get("created_at")
    whole = last == _line({"sha256": digest.hexdigest()})
    if not (whole and found == FORMAT and isinstance(created_at, int | float)):
        raise BadBackup("the backup is cut off or changed: its checksum is wrong")
    return BackupFile(file, created_at, digest.hexdigest())


def _line(record: dict[str, object]) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"
