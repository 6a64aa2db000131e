"""The one table reader, and the rules that spatial and history files share."""

__all__: list[str] = []
