"""The nonlinear simulator: the dispatcher's independent judge.

`__init__.pyi` lists what neighbours may use, and `__all__` what users may.
"""

import lazy_loader

__getattr__ = lazy_loader.attach_stub(__name__, __file__)[0]
__all__ = ["Verdict"]


def __dir__() -> list[str]:
    return __all__
