"""Maximum likelihood for CJS, Jolly-Seber, recovery and known-fate models."""

__all__: list[str] = []
