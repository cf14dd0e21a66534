"""Where each word of a damaged transcript belongs, by an alignment of the undamaged recording."""

import json
from pathlib import Path

MINUTE, TOLERANCE = 60.0, 0.1005  # seconds


def aligned_words(aligned: Path, speaker: str) -> list[dict | None]:
    """Each word of the speaker's transcript as align-corpus wrote it in JSON, or None if it got no time."""
    result = json.loads((aligned / speaker / f"{speaker}.json").read_text(encoding="utf-8"))
    items = [((word["start"], 1), [word]) for word in result["words"]]
    items += [((run["start"], 0), [None] * len(run["label"].split())) for run in result["unspoken"]]
    return [word for _, words in sorted(items, key=lambda item: item[0]) for word in words]


def true_places(recordings: Path, kind: str, reference: Path) -> dict[str, list[tuple[float, float] | str]]:
    """For each speaker, the start and end of each word of the transcripts `kind`, or else why it has none.

    That is "unspoken", or "unknown" if the `reference` alignment itself gave it no time.
    """
    places: dict[str, list[tuple[float, float] | str]] = {}
    for speaker, truth in json.loads((recordings / "truth.json").read_text()).items():
        right = aligned_words(reference, speaker)
        sources = {"right": range(len(right)), "wrong": [None] * truth["wrong words"]}.get(
            kind, truth["sources"]
        )
        places[speaker] = []
        for source in sources:
            if source is None or (word := right[source]) is None:
                places[speaker].append("unspoken" if source is None else "unknown")
            else:
                shift = MINUTE * (kind != "right" and source >= truth["first word after the minute"])
                places[speaker].append((word["start"] + shift, word["end"] + shift))
    return places


def is_in_place(start: float, end: float, place: tuple[float, float] | str) -> bool:
    """Whether a word at these times starts and ends within 0.1 s of its true `place`."""
    return not isinstance(place, str) and max(abs(start - place[0]), abs(end - place[1])) <= TOLERANCE
