"""Intervals that allow for groups: c-hat, pairwise, assumed, cluster and bootstrap."""

__all__: list[str] = []
