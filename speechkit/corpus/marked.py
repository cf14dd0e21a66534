"""TextGrids whose words and phones have times: reading their tiers, and pairing them with other files."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from speechkit.corpus.folders import files_within
from speechkit.io.annotations.ctm import Interval
from speechkit.io.annotations.textgrid import read_textgrid
from speechkit.io.text.files import NotTextError, nfc
from speechkit.runtime.errors import InputError
from speechkit.runtime.settings import legacy_encoding

_WORD_PAUSES = frozenset({"sil", "sp", "<sil>", "<eps>", "<p:>"})
_PHONE_PAUSES = _WORD_PAUSES | {"h#", "pau", "#"}  # `pau` is a word in several languages


@dataclass(frozen=True)
class MarkedTiers:
    """One speaker's words and phones, in order of time and without pauses. Either may be empty."""

    words: Sequence[Interval] = ()
    phones: Sequence[Interval] = ()


@dataclass(frozen=True)
class Pairing:
    """Which marked TextGrid belongs to which file. The TextGrids' paths include their folder."""

    marked: dict[Path, Path]  # by the relative path of the file that it belongs to
    unpaired: list[Path]  # the TextGrids that belong to none


def _read_tiers(path: Path) -> list[tuple[str, list[Interval]]]:
    """The interval tiers of a TextGrid. Without `--encoding`, what is not Unicode is Praat's Latin-1."""
    token = legacy_encoding.set(legacy_encoding.get() or "latin-1")
    try:
        return read_textgrid(path)
    except NotTextError:
        raise InputError(f"{path} is not a text file; save it from Praat as a text file") from None
    finally:
        legacy_encoding.reset(token)


def _by_speaker(
    tiers: Sequence[tuple[str, list[Interval]]], names: Iterable[str], pauses: Collection[str], path: Path
) -> dict[str, list[Interval]]:
    """The intervals that are no pause, of each tier called `NAME` or `SPEAKER - NAME` for one of `names`."""
    patterns = [re.compile(rf"(?:(.*) - )?{re.escape(nfc(name))}", re.IGNORECASE) for name in names]
    by_speaker: dict[str, list[Interval]] = {}
    for name, intervals in tiers:
        match = next(filter(None, (pattern.fullmatch(name.strip()) for pattern in patterns)), None)
        speech = [interval for interval in intervals if interval.label.casefold() not in pauses]
        if match is None or not speech:
            continue
        if (speaker := (match[1] or "").strip()) in by_speaker:
            raise InputError(
                f"{path} has a second tier like '{name}'; rename one, or name each as `SPEAKER - {name}`"
            )
        if backwards := next((interval for interval in speech if interval.end < interval.start), None):
            raise InputError(
                f"{path}, tier '{name}': the interval at {backwards.start:g} s ends before it starts; mend it"
            )
        by_speaker[speaker] = sorted(speech, key=lambda interval: interval.start)
    return by_speaker


def read_marked(
    path: Path, *, word_tiers: Collection[str] = (), phone_tiers: Collection[str] = ()
) -> dict[str, MarkedTiers]:
    """Read the words and phones of a TextGrid, by speaker. The speaker is "" if the tiers name none.

    The tiers are `words` and `phones`, also in the singular, in any letter case, and after `SPEAKER - `.
    `word_tiers` and `phone_tiers` are other names, which are preferred in a file that has them.
    """
    tiers = _read_tiers(path)
    words, phones = (
        _by_speaker(tiers, chosen, pauses, path) or _by_speaker(tiers, (usual, usual + "s"), pauses, path)
        for chosen, usual, pauses in (
            (word_tiers, "word", _WORD_PAUSES),
            (phone_tiers, "phone", _PHONE_PAUSES),
        )
    )
    return {name: MarkedTiers(words.get(name, ()), phones.get(name, ())) for name in words | phones}


def textgrids_within(folder: Path) -> list[Path]:
    """The relative paths of the TextGrids under `folder`, which must have some."""
    if not folder.is_dir():
        fault = "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {fault}; name a folder of TextGrids")
    if not (paths := [path for path in files_within(folder) if path.suffix.lower() == ".textgrid"]):
        raise InputError(f"{folder} holds no .TextGrid file; check the path")
    return paths


def _grouped(paths: Iterable[Path], *, whole: bool) -> dict[str, list[Path]]:
    """The `paths` by their stem, or if `whole` by all but their suffix."""
    groups = defaultdict(list)
    for path in paths:
        groups[nfc((path.parent / path.stem).as_posix() if whole else path.stem)].append(path)
    return groups


def pair_marked(folder: Path, paths: Collection[Path]) -> Pairing:
    """Pair the TextGrids under `folder` with the relative `paths` of recordings or of other TextGrids.

    Two files pair if their relative paths differ only in the suffix, or else if they share a stem that no
    other file on either side has. `folder` may also be one TextGrid, which pairs by its stem.
    """
    if folder.is_file():
        own = _grouped(paths, whole=False).get(nfc(folder.stem), [])
        return Pairing({own[0]: folder}, []) if len(own) == 1 else Pairing({}, [folder])
    textgrids, pairs = textgrids_within(folder), {}
    for whole in (True, False):
        others = _grouped(paths, whole=whole)
        for name, group in _grouped(textgrids, whole=whole).items():
            if len(group) == len(others.get(name, ())) == 1:
                pairs[others[name][0]] = group[0]
    paired = set(pairs.values())
    return Pairing(
        {path: folder / textgrid for path, textgrid in pairs.items()},
        [folder / textgrid for textgrid in textgrids if textgrid not in paired],
    )
