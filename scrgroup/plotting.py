"""Figures in scrgroup's style, which need no screen."""

from scrgroup.core._figures import panels, plain, shared_legend, style

__all__ = ["panels", "plain", "shared_legend", "style"]
