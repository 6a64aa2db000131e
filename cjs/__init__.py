"""The home of scrgroup's non-spatial engines, which join it as plugins. It holds none yet."""

__all__: list[str] = []
