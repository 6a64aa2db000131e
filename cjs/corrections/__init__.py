"""Overdispersion in open-population models, and variances that allow for it."""

__all__: list[str] = []
