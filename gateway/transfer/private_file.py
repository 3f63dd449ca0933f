"""Files that hold hashes: for their owner alone, and whole or not there at all."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from gateway.errors import GatewayError


@contextlib.contextmanager
def private_file(path: Path) -> Iterator[BinaryIO]:
    """What is written replaces `path` once the block has ended without an error."""
    if path.exists() and not path.is_file():
        raise GatewayError(f"{path} is not a regular file: name a file to write")
    target = path.resolve()
    try:
        descriptor, draft = tempfile.mkstemp(prefix=f".{target.name[:100]}.", dir=target.parent)
    except OSError as error:
        raise GatewayError(f"{path}: can't write in its folder: {error.strerror}") from None
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        Path(draft).replace(target)
    finally:
        Path(draft).unlink(missing_ok=True)
    folder = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
