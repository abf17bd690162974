"""Online SMC² for epidemic surveillance.

The names in `__init__.pyi` are the whole public library. Each is imported on first use, so that
the command line starts without NumPy and Numba.
"""

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib import metadata

        return metadata.version("osmc")
    return _load(name)
