"""Cooperative localization: from noisy distances between radios to positions, with uncertainty."""

import lazy_loader

__version__ = "0.2.0"

# The names are in __init__.pyi. Each loads on first use, so that `vmploc --help` need not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
