"""The time that expiry is judged by."""

from collections.abc import Callable

Clock = Callable[[], float]
"""Seconds since the Unix epoch: `time.time` in production."""
