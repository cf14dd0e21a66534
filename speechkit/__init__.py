"""Kaldi-style speech recognition and speaker adaptation.

The tools and their files are the main interface. Of the Python names, only those in `__all__` are stable:
every submodule is internal.
"""

from speechkit.errors import InputError

__version__ = "0.1.0"
__all__ = ["InputError", "__version__"]
