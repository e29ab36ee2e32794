"""What goes in: cases, networks, profiles, events and the error model.

`__init__.pyi` lists what users may use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
