"""secr's text files, its R objects and its saved fits."""

__all__: list[str] = []
