"""Simulation studies: many replicates over the cells of a sweep."""

__all__: list[str] = []
