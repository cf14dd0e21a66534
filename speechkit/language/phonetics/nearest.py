"""The phones of one set that sound most like a phone which it lacks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from speechkit.language.phonetics.sounds import Manner, Place, Sound

_ALIKE = (
    {Manner.STOP, Manner.GLOTTAL_STOP},
    {Manner.STOP, Manner.AFFRICATE},
    {Manner.AFFRICATE, Manner.FRICATIVE},
    {Manner.FRICATIVE, Manner.ASPIRATE},
    {Manner.TAP, Manner.RHOTIC, Manner.LATERAL},
    {Manner.GLIDE, Manner.RHOTIC, Manner.LATERAL},
)
_FINE_DETAIL = ("long", "aspirated", "nasalised", "rhotacised", "trilled", "syllabic")
_FURTHEST = 1.6  # a sound that is further from all others has no stand-in
_SPLITTING = 0.3  # the cost of each further phone


def _as_vowel(sound: Sound) -> Sound:
    """The close vowel that a palatal or velar glide is a short form of. Other sounds stay as they are."""
    if sound.manner is not Manner.GLIDE or sound.place not in (Place.PALATAL, Place.VELAR):
        return sound
    return replace(sound, place=None, height=1.0, backness=float(sound.place is Place.VELAR))


def distance(one: Sound, other: Sound) -> float:
    """How unlike two sounds are: 0 for the same, about 0.5 for one feature, and 2 or more for no likeness."""
    cost = 0.15 * sum(getattr(one, name) != getattr(other, name) for name in _FINE_DETAIL)
    cost += 0.5 * (one.voiced != other.voiced) + 0.5 * (one.sibilant != other.sibilant)
    cost += 0.3 * (one.rounded != other.rounded)
    if one.place and other.place and (_as_vowel(one).place or _as_vowel(other).place):
        manners = {one.manner, other.manner}
        cost += 0 if len(manners) == 1 else 0.6 if any(manners <= alike for alike in _ALIKE) else 1.2
        return cost + 0.15 * abs(one.place - other.place)
    one, other = _as_vowel(one), _as_vowel(other)
    if one.place or other.place:
        return cost + 2
    cost += 0.5 * (one.manner is not other.manner)
    return cost + 1.2 * abs(one.height - other.height) + 0.7 * abs(one.backness - other.backness)


def _nearest(sounds: Sequence[Sound], phones: Mapping[str, Sequence[Sound]]) -> tuple[float, str]:
    """The distance and the name of the nearest phone that has as many sounds."""
    fitting = ((name, own) for name, own in phones.items() if len(own) == len(sounds))
    return min(((sum(map(distance, sounds, own)), name) for name, own in fitting), default=(float("inf"), ""))


def nearest_phones(sounds: Sequence[Sound], phones: Mapping[str, Sequence[Sound]]) -> tuple[str, ...]:
    """The one of `phones` that is nearest to `sounds`, or one for each sound. Empty if none is near."""
    cost, name = _nearest(sounds, phones)
    parts = [_nearest([sound], phones) for sound in sounds]
    if sounds and cost <= min(_FURTHEST, sum(own for own, _ in parts) + _SPLITTING * (len(parts) - 1)):
        return (name,)
    return tuple(name for _, name in parts) if all(own <= _FURTHEST for own, _ in parts) else ()
