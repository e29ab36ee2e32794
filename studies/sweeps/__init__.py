"""Sweeps: one run for each point of a grid, on this machine or on a Dask cluster.

`__init__.pyi` lists what neighbours may use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
