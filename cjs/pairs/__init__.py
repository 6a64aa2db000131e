"""Correlated survival and recapture within mated pairs."""

__all__: list[str] = []
