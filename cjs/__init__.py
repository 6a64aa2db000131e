"""Non-spatial capture-recapture: a plugin of scrgroup, which finds it through entry points.

The public interface is what this module exports; ``__init__.pyi`` lists it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
