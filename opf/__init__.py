"""The dispatcher: steady state, linearisation, stability index, chance constraints and the search.

`__init__.pyi` lists what neighbours may use, and `__all__` what users may.
"""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
__all__ = ["Stability", "stability_index"]


def __dir__() -> list[str]:
    return __all__
