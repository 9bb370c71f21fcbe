"""Buddyline watches over people in hard places. It is not a certified medical device.

The names in `__all__` are the public API. `__init__.pyi` lists them, and each is imported when it
is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
