"""The Python API, listed in `__init__.pyi`. Names load on first use: JAX and cvxpy are slow to import."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
