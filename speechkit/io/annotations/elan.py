"""ELAN's annotation files (.eaf): the text on each tier, in the time of one linked recording."""

import re
from collections import defaultdict
from collections.abc import Collection
from itertools import accumulate
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from speechkit.io.annotations.ctm import Interval
from speechkit.io.text.files import nfc
from speechkit.runtime.errors import InputError

_NUMBERING = re.compile(r"(?:ref|id|segnum)(?:[@_ -].*)?|.*[_ -](?:ref|segnum)(?:-.*)?", re.IGNORECASE)
_TRANSCRIPTION = re.compile(r"(?:^|[_ -])(?:tx|txt|text|orth|transcri|utterance)", re.IGNORECASE)
_OPEN_END = -1.0  # the end of the recording


def is_elan(text: str) -> bool:
    """Whether `text` starts as an ELAN file does."""
    return text.lstrip().startswith("<") and "<ANNOTATION_DOCUMENT" in text[:4096]


def _seconds(element: Element, attribute: str, name: str) -> float | None:
    """An attribute's milliseconds in seconds, or None if it is absent."""
    if (value := element.get(attribute)) is None:
        return None
    if not re.fullmatch(r"-?\d{1,15}(?:\.\d+)?", value.strip()):
        raise InputError(f"{name}: a {attribute} is not a number; save the file again from ELAN")
    return float(value) / 1000


def _origin(document: Element, stem: str, name: str) -> float:
    """The time in the recording called `stem` at which the annotations' time starts."""

    def likeness(media: Element) -> tuple[bool, bool]:
        file = re.split(r"[/\\]", nfc(unquote(media.get("MEDIA_URL", ""))))[-1]
        return file.rpartition(".")[0] == stem, media.get("MIME_TYPE", "").startswith("audio")

    media = max(document.iterfind("HEADER/MEDIA_DESCRIPTOR"), key=likeness, default=None)
    return 0.0 if media is None else _seconds(media, "TIME_ORIGIN", name) or 0.0


class _Annotations:
    """The annotations of a document, whose times it finds through their slots and their parents."""

    def __init__(self, document: Element, stem: str, name: str) -> None:
        self._name, origin = name, _origin(document, stem, name)
        self._by_id = {one.get("ANNOTATION_ID"): one for one in document.iterfind("TIER/ANNOTATION/*")}
        slots = document.findall("TIME_ORDER/TIME_SLOT")
        self._places = {slot.get("TIME_SLOT_ID"): place for place, slot in enumerate(slots)}
        values = (_seconds(slot, "TIME_VALUE", name) for slot in slots)
        self._times = [None if value is None else round(value + origin, 6) for value in values]

        def known(last: float, time: float | None) -> float:
            return last if time is None else time

        # A slot with no time lies between its neighbours that have one.
        self._earliest = list(accumulate(self._times, known, initial=max(origin, 0.0)))[1:]
        self._latest = list(accumulate(reversed(self._times), known, initial=_OPEN_END))[:0:-1]
        self._most_parents = len(document.findall("TIER"))

    def _slots(self, annotation: Element) -> tuple[int, int]:
        """The places of the two slots of an annotation, or of the one that it refers to."""
        for _ in range(self._most_parents):
            if (parent := annotation.get("ANNOTATION_REF")) is not None:
                annotation = self._by_id.get(parent, annotation)
        first, last = (self._places.get(annotation.get(f"TIME_SLOT_REF{n}", "")) for n in (1, 2))
        if first is None or last is None:
            raise InputError(
                f"{self._name}: the annotation {annotation.get('ANNOTATION_ID')} refers to something that is "
                "not in the file; save it again from ELAN"
            )
        return first, last

    def intervals(self, tier: Element) -> list[Interval]:
        """The tier's text. Annotations that divide a span between them, with no times, are joined."""
        annotations = tier.findall("ANNOTATION/*")
        after = {one.get("PREVIOUS_ANNOTATION"): one for one in annotations if one.get("PREVIOUS_ANNOTATION")}
        ordered = []
        for head in [one for one in annotations if not one.get("PREVIOUS_ANNOTATION")]:
            ordered.append(head)
            while (following := after.pop(ordered[-1].get("ANNOTATION_ID"), None)) is not None:
                ordered.append(following)
        by_slots: dict[tuple[int, int], list[str]] = defaultdict(list)
        for one in [*ordered, *after.values()]:
            by_slots[self._slots(one)] += nfc(one.findtext("ANNOTATION_VALUE") or "").split()
        starting_at = {first: (first, last) for first, last in by_slots if self._times[first] is None}
        intervals = []
        for first, last in sorted(by_slots, key=lambda slots: (self._times[slots[0]] is None, slots)):
            words = by_slots.pop((first, last), [])
            while words and (slots := starting_at.pop(last, None)):
                words, last = words + by_slots.pop(slots, []), slots[1]
            if words:
                intervals.append(Interval(" ".join(words), self._earliest[first], self._latest[last]))
        return intervals


def parse_elan(
    text: str, name: str, stem: str, chosen: Collection[str]
) -> tuple[list[tuple[str, list[Interval]]], list[str]]:
    """The name and the intervals of each tier of speech, and the names of the other tiers that have text.

    Speech is on each tier that has no parent or, if that only numbers or marks the utterances, on a child.
    With `chosen`, every tier is returned. Times are those of the linked recording called `stem`.
    """
    if "<!DOCTYPE" in text or "<!ENTITY" in text:  # by which XML can name other files, or fill the memory
        raise InputError(f"{name} has a DOCTYPE, which ELAN never writes; remove it")
    try:
        document = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as fault:
        raise InputError(f"{name} is damaged or cut short ({fault}); save it again from ELAN") from None
    annotations = _Annotations(document, stem, name)
    tiers = {nfc(tier.get("TIER_ID", "")): tier for tier in document.iterfind("TIER")}
    filled = [key for key, tier in tiers.items() if "".join(tier.itertext()).strip()]
    speech = filled if chosen else []
    for root in [] if chosen else [key for key, tier in tiers.items() if not tier.get("PARENT_REF")]:
        children = [key for key in filled if nfc(tiers[key].get("PARENT_REF", "")) == root]
        children.sort(key=lambda key: not _TRANSCRIPTION.search(key))
        if children and (root not in filled or _NUMBERING.fullmatch(root)):
            speech.append(children[0])
        elif root in filled:
            speech.append(root)
    others = [key for key in filled if key not in speech]
    return [(key, annotations.intervals(tiers[key])) for key in speech], others
