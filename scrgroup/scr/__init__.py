"""The spatial capture-recapture engine."""

__all__: list[str] = []
