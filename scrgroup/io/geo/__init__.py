"""Coordinates, projections, habitat polygons, masks and sites."""

__all__: list[str] = []
