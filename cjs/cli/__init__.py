"""The `scrgroup cjs` commands."""

__all__: list[str] = []
