"""Captures, detectors and effort, from tables to sessions and back."""

__all__: list[str] = []
