"""Counters that cost the hot path one dictionary update."""

from collections import Counter


class Metrics:
    def __init__(self) -> None:
        self.validations: Counter[str] = Counter()
        """By outcome: `allow`, or a reason."""
        self.logins: Counter[str] = Counter()
        """By outcome: `ok`, or a reason."""
