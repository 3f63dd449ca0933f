"""Wiring, the worker processes and the private Redis."""
