"""The likelihood of independent animals: terms, integrators and the solver."""

__all__: list[str] = []
