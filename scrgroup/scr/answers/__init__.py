"""The checks of fit, and the few figures that a fit gives as its answers."""

__all__: list[str] = []
