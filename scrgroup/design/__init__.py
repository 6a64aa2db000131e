"""Planning a survey: expected precision, spacing and layout search."""

__all__: list[str] = []
