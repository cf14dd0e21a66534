"""Kaldi's specifiers of tables, such as `ark,s,cs:-` or `ark,scp:a.ark,a.scp`, and the similar `htk:`."""

import re
from dataclasses import dataclass

from speechkit.io.atomic import Location
from speechkit.runtime.errors import InputError

_SPECIFIER = re.compile(r"([a-z]+(?:, *[a-z]+)*):(.*)", re.DOTALL)
_FORMS = ("ark", "scp", "htk")
_KALDI_READING = ("b", "t", "o", "no", "s", "ns", "cs", "ncs", "p", "np", "bg")
_KALDI_WRITING = ("b", "t", "f", "nf", "p")
_READING = {"ark": _KALDI_READING, "scp": _KALDI_READING, "htk": ("p",)}
_WRITING = {"ark": _KALDI_WRITING, "scp": _KALDI_WRITING, "ark,scp": _KALDI_WRITING, "htk": ("c", "k")}


@dataclass(frozen=True)
class Specifier:
    """A parsed rspecifier or wspecifier: `form,flags:path`."""

    name: str  # as the user wrote it
    form: str  # ark, scp, ark,scp or htk
    flags: tuple[str, ...]
    path: str

    def has(self, flag: str) -> bool:
        """Whether `flag` is in force. Of a flag and its opposite, the later wins."""
        opposite = "b" if flag == "t" else "n" + flag
        return [given for given in self.flags if given in (flag, opposite)][-1:] == [flag]


def parse_specifier(location: Location, *, writing: bool = False) -> Specifier | None:
    """Parse a specifier for reading or for `writing`, and check its flags. A plain path gives None."""
    match = _SPECIFIER.fullmatch(name := str(location))
    words = match[1].replace(" ", "").split(",") if match else []
    form = ",".join(word for word in words if word in _FORMS)
    if not match or not form:
        return None
    verb, known = ("write", _WRITING) if writing else ("read", _READING)
    if form not in known:
        raise InputError(
            f"cannot {verb} {name}: start it with {' or '.join(f'{prefix}:' for prefix in known)}"
        )
    flags = tuple(word for word in words if word not in _FORMS)
    if unknown := [flag for flag in flags if flag not in known[form]]:
        raise InputError(
            f"cannot {verb} {name}: `{unknown[0]}` is not a flag here; choose from {', '.join(known[form])}"
        )
    if not match[2].strip():
        raise InputError(f"cannot {verb} {name}: nothing follows the colon; add a path, or - for a pipe")
    path = re.sub(r"^([^,]*), +", r"\1,", match[2]) if form == "ark,scp" else match[2]
    return Specifier(name, form, flags, path)


def text_path(location: Location) -> str:
    """The file of a text table such as utt2spk, which Kaldi's scripts write with `ark:` before it."""
    specifier = parse_specifier(location)
    return specifier.path if specifier and specifier.form == "ark" else str(location)
