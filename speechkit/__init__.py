"""Kaldi-style speech recognition and speaker adaptation.

The tools and their files are the main interface. Of the Python names, only those in `__all__` are stable:
every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from speechkit.runtime.errors import InputError

if TYPE_CHECKING:
    from speechkit.api import Features, Recogniser, Stream, align
    from speechkit.io.annotations.ctm import Interval
    from speechkit.pipeline.aligned_text import AlignedText
    from speechkit.search.confidence import Result

__version__ = "0.1.0"
__all__ = [
    "AlignedText",
    "Features",
    "InputError",
    "Interval",
    "Recogniser",
    "Result",
    "Stream",
    "__version__",
    "align",
]

# These load on first use, so that a tool does not wait for the whole library.
_HOMES = {
    "align": "api",
    "AlignedText": "pipeline.aligned_text",
    "Features": "api",
    "Recogniser": "api",
    "Stream": "api",
    "Interval": "io.annotations.ctm",
    "Result": "search.confidence",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'speechkit' has no attribute '{name}'")
    return getattr(import_module(f"speechkit.{_HOMES[name]}"), name)
