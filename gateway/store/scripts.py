"""Lua scripts, read from the files beside the code that calls them."""

import hashlib
from pathlib import Path

_PRELUDE = Path(__file__).with_name("prelude.lua").read_text()


class Script:
    """`name.lua` from the folder of the module `beside`, with the shared prelude.

    The file's first line is its shebang. With `flags=allow-oom` it runs on a full Redis too,
    which is right for what reads, frees memory or takes access away.
    """

    def __init__(self, beside: str, name: str) -> None:
        shebang, _, body = Path(beside).with_name(f"{name}.lua").read_text().partition("\n")
        self.text = f"{shebang}\n{_PRELUDE}\n{body}"
        self.sha = hashlib.sha1(self.text.encode(), usedforsecurity=False).hexdigest()
