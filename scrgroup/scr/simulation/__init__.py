"""Scenarios, layouts and populations, and surveys drawn from a fit."""

__all__: list[str] = []
