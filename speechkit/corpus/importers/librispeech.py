"""LibriSpeech (Panayotov, Chen, Povey and Khudanpur): read English."""

from collections.abc import Iterable
from pathlib import Path

from speechkit.corpus.importers.layout import (
    Corpus,
    ImportedUtterance,
    audio_by_stem,
    files_under,
    not_found,
    require_audio,
)
from speechkit.io.text.files import read_lines, read_table

# Held out from the training speech, so that the small train-clean-5 is a whole experiment.
_HELD_OUT = {
    **dict.fromkeys(("32", "669", "2136", "7312"), "dev"),
    **dict.fromkeys(("19", "1867", "3242", "4640"), "test"),
}


def _read_genders(listing: Path) -> dict[str, str]:
    """Read each speaker's gender, m or f, from SPEAKERS.TXT."""
    rows = ([cell.strip() for cell in line.split("|")] for _, line in read_lines(listing))
    return {row[0]: row[1].lower() for row in rows if row[1:2] in (["M"], ["F"])}


def _first_file(paths: Iterable[Path]) -> Path | None:
    return next(filter(Path.is_file, paths), None)


def read(folder: Path) -> Corpus:
    """Read the download in `folder`. Each dev- or test- subset is a part, and the others make up train.

    Eight training speakers are held out, as the parts dev and test.
    """
    listings = [path for path in files_under(folder) if path.name.endswith(".trans.txt")]
    if not listings:
        raise not_found(folder, "LibriSpeech", "transcripts like train-clean-5/19/198/19-198.trans.txt")
    # Each is at ROOT/SUBSET/SPEAKER/CHAPTER, and one subset may repeat utterances of another.
    lines = {
        key: (listing.parent.parent.parent.name, text)
        for listing in listings
        for key, text in read_table(listing).items()
    }
    audio = audio_by_stem(folder)
    require_audio(list(lines), audio, folder)
    parts: dict[str, list[ImportedUtterance]] = {"train": [], "dev": [], "test": []}
    for key, (subset, text) in lines.items():
        speaker = key.partition("-")[0]
        part = subset if subset.startswith(("dev-", "test-")) else _HELD_OUT.get(speaker, "train")
        parts.setdefault(part, []).append(ImportedUtterance(key, audio[key], speaker, text))
    # `folder` may be a link, or be above or below the root.
    roots = folder.absolute(), listings[0].parent.parent.parent.parent
    speakers = _first_file(root / "SPEAKERS.TXT" for root in roots)
    return Corpus(
        parts,
        genders=_read_genders(speakers) if speakers else {},
        dictionary=_first_file(root.parent / "cmudict" / "cmudict.dict" for root in roots),
        language_model=_first_file(root / "lm.arpa.gz" for root in roots),
    )
