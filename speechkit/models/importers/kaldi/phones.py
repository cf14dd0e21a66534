"""From Kaldi's phones, which may have one number for each position in the word, to a model's units."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from speechkit.models.importers.kaldi.files import ModelFiles
from speechkit.models.phones import Position
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

SYMBOLS = "phones.txt"
SUFFIXES = {"_B": Position.BEGIN, "_E": Position.END, "_I": Position.INTERNAL, "_S": Position.SINGLE}


@dataclass(frozen=True)
class KaldiPhones:
    """The names of a model's units, and for each Kaldi's phone in every `Position`."""

    names: tuple[str, ...]
    numbers: tuple[tuple[int, ...], ...]


def read_symbols(files: ModelFiles) -> dict[str, int]:
    """The number of each symbol in the model's phones.txt."""
    symbols = {}
    for number, line in enumerate(files.text(SYMBOLS).split("\n"), start=1):
        if fields := line.split():
            if len(fields) != 2 or not (fields[1].isascii() and fields[1].isdigit() and len(fields[1]) < 10):
                raise files.damaged(SYMBOLS, f"line {number} is not a phone and its number")
            symbols[fields[0]] = int(fields[1])
    return symbols


def _by_position(symbols: Mapping[str, int]) -> dict[str, tuple[int, ...]]:
    """Kaldi's phone in each position, by the name without its suffix."""
    units: dict[str, tuple[int, ...]] = {}
    for symbol in sorted(symbols, key=symbols.__getitem__):
        stem = symbol[:-2] if symbol[-2:] in SUFFIXES else symbol
        if stem and all(stem + suffix in symbols for suffix in SUFFIXES):
            placed = {position: symbols[stem + suffix] for suffix, position in SUFFIXES.items()}
            alone = symbols.get(stem, placed[Position.SINGLE])
            units[stem] = tuple(placed.get(position, alone) for position in Position)
        else:
            units[symbol] = (symbols[symbol],) * len(Position)
    return units


def _named(units: Collection[str], wanted: str) -> str | None:
    """The unit called `wanted`, or else one that is so called in another letter case."""
    return wanted if wanted in units else next((one for one in units if one.lower() == wanted.lower()), None)


def kaldi_phones(
    symbols: Mapping[str, int],
    modelled: Collection[int],
    name: str,
    silence: str = "sil",
    unknown: str = "spn",
) -> KaldiPhones:
    """The units for the phones that the model `name` has HMMs for. `silence` and `unknown` come first."""
    symbols = {symbol: number for symbol, number in symbols.items() if number in modelled}
    if sorted(symbols.values()) != sorted(modelled):
        raise InputError(
            f"the list of phones of {name} does not name each of the model's {len(modelled)} phones once; "
            f"put the {SYMBOLS} that it was trained with beside final.mdl"
        )
    if odd := [symbol for symbol in symbols if not symbol.isprintable() or len(symbol.split()) != 1]:
        raise InputError(
            f"{name} has the phone {odd[0][:40]!r}, which no lexicon can name; mend its {SYMBOLS}"
        )
    units = _by_position(symbols)
    if (pause := _named(units, silence)) is None:
        raise InputError(
            f"{name} has no phone called {silence[:40]!r}; put the name of its silence in a file "
            "optional_silence.txt beside final.mdl"
        )
    if (noise := _named(units, unknown)) is None:
        log.warning("%s has no phone for unknown words, such as spn, so its silence stands in for them", name)
    special = {"sil": pause, "spn": noise or pause}
    others = [one for one in units if special.get(one.lower()) != one]
    numbers = (
        (units[pause][Position.NONE],) * len(Position),
        *(units[one] for one in [noise or pause, *others]),
    )
    return KaldiPhones(("sil", "spn", *others), numbers)
