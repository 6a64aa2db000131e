"""How animals are seen: curves, detector types, and the classes of their parameters."""

__all__: list[str] = []
