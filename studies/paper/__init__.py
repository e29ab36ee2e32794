"""The case study of Wang et al. (section VI), recomputed, with a verdict on each of its claims.

`__init__.pyi` lists what neighbours may use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
