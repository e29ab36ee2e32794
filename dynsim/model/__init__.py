"""The equations of the plant at a point: its network, its sources, and its equilibria.

`__init__.pyi` lists what neighbours may use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
