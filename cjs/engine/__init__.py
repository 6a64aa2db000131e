"""Scenarios and simulators for open populations."""

__all__: list[str] = []
