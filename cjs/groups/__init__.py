"""Survival that depends on the share of the group that has died."""

__all__: list[str] = []
