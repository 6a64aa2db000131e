"""Scenario, Data, Fit, Metrics, the plugin registry and errors."""

__all__: list[str] = []
