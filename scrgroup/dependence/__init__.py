"""Aggregation and cohesion plugins, shared by every engine."""

__all__: list[str] = []
