"""Readers and writers of encounter histories."""

__all__: list[str] = []
