"""What every estimator shares: optimiser, links, formulas, intervals and c-hat."""

__all__: list[str] = []
