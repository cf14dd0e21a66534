"""The table of front ends, by the name of the first step in a feature history. A new front end adds a row."""

from dataclasses import dataclass, fields
from importlib import import_module
from typing import Any, get_args, get_type_hints

from speechkit.features.front_ends.interface import FrontEnd
from speechkit.features.history import Step, damaged_history
from speechkit.features.history_checks import is_of_type
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options


@dataclass(frozen=True)
class FrontEndKind:
    """Where one front end is defined. Its module is imported on first use, so no tool loads another's."""

    module: str  # in this package
    options_class: str
    builder: str  # takes an instance of the options class, and returns a `FrontEnd`
    has_filter_bank: bool = False  # its options are `MelOptions`, so VTLN can warp it

    def _load(self, name: str) -> Any:
        return getattr(import_module(f"{__package__}.{self.module}"), name)

    def build(self, options: Options) -> FrontEnd:
        """Make the front end from an instance of its options class."""
        return self._load(self.builder)(options)

    def recorded_options(self, step: Step, source: str = "an input") -> Any:
        """Make an instance of its options class from a history's first step, with defaults for any gaps."""
        group, settings = self._load(self.options_class), {**(step.space or {}), **step.notes}
        given = {each.name: settings[each.name] for each in fields(group) if each.name in settings}
        types = get_type_hints(group)
        for name, value in given.items():
            if not any(is_of_type(value, kind) for kind in get_args(types[name]) or [types[name]]):
                raise damaged_history(f"step 1 has an invalid {name!r}", source)
        try:
            return group(**given)
        except OptionError as fault:
            raise damaged_history(f"in step 1, {str(fault).partition(';')[0]}", source) from None


FRONT_ENDS = {
    "compute-mfcc": FrontEndKind("filter_banks", "MfccOptions", "mfcc_front_end", has_filter_bank=True),
    "compute-fbank": FrontEndKind("filter_banks", "FbankOptions", "fbank_front_end", has_filter_bank=True),
    "compute-lpc": FrontEndKind("lpc", "LpcOptions", "LpcFrontEnd"),
    "compute-mcep": FrontEndKind("mcep", "McepOptions", "mcep_front_end"),
    "compute-embeddings": FrontEndKind("embeddings", "EmbeddingOptions", "EmbeddingFrontEnd"),
    "HCopy": FrontEndKind("htk", "HtkOptions", "HtkFrontEnd"),
}
