"""The command line, a thin layer over the public functions."""

__all__: list[str] = []
