"""Goodness of fit, and tests of heterogeneity."""

__all__: list[str] = []
