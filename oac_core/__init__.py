"""Digital over-the-air computation: K radios send at once, and the receiver reads a function off the sum."""

import lazy_loader

__version__ = "1.2.0"

# The names are listed once, in __init__.pyi, where editors see them. Each loads on first use, so that the `oac`
# command starts without the maths.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("view")  # or `import *` would load matplotlib
