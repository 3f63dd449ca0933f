"""Unicode normalising in linear time."""

import unicodedata
from typing import Literal

_MAX_MARKS = 30
_DECOMPOSE_TO_MARKS = "\u0f73\u0f75\u0f81\uff9e\uff9f"


def normalise(form: Literal["NFC", "NFD", "NFKC"], text: str) -> str:
    """As `unicodedata.normalize`, for all text with at most 30 combining marks in a row.

    That function sorts a run of marks in quadratic time, holding the GIL. No language has a longer
    run, so one is normalised in pieces.
    """
    if text.isascii():
        return text
    pieces, start, marks = [], 0, 0
    for position, char in enumerate(text):
        marks = marks + 1 if unicodedata.combining(char) or char in _DECOMPOSE_TO_MARKS else 0
        if marks > _MAX_MARKS:
            pieces.append(text[start:position])
            start, marks = position, 1
    return "".join(unicodedata.normalize(form, piece) for piece in [*pieces, text[start:]])
