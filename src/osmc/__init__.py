"""Online SMC² for epidemic surveillance.

The names in `__init__.pyi` are the whole public library. Each is imported on first use, so that
the command line starts without NumPy and Numba.
"""

from importlib import metadata as _metadata

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return _metadata.version("osmc") if name == "__version__" else _load(name)
