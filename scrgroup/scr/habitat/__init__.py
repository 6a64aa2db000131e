"""Masks, and their cells as kernels take them."""

__all__: list[str] = []
