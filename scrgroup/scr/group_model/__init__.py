"""The exact likelihood of labelled groups."""

__all__: list[str] = []
