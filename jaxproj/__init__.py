"""Stochastic, age-structured fish stock projections and reference points in JAX.

Names load on first use, so importing changes no JAX setting, and the command line starts quickly.
The public API is what `__all__` lists, here and in the modules named here.
"""

import lazy_loader as _lazy

from jaxproj._version import __version__ as __version__

# The names and their homes are in __init__.pyi, where type checkers and editors find them too.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
