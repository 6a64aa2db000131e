"""Scenario files, and the tables of a spatial scenario that may name other files."""

__all__: list[str] = []
