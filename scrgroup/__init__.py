"""Capture-recapture for animals that live in groups.

The public interface is what this module exports; ``__init__.pyi`` lists it. Names load on first
use, so that the command line starts at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.2.0"
