"""Compressed sensing with Bregman methods.

The public interface is listed in `__init__.pyi`, where editors and type checkers read it too. Each name loads
on first use, which keeps the import quick.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
