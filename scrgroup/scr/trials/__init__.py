"""A survey as a table of trials, on which pairs, groups and designs are worked out."""

__all__: list[str] = []
