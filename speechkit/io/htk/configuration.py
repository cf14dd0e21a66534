"""HTK's configuration files, as far as they say how speech is coded."""

import re

from speechkit.io.text.files import excerpt
from speechkit.runtime.errors import InputError

INCLUDE = "#include"
_SETTING = re.compile(r"""(?:(\w+)\s*:\s*)?(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s#]+))\s*(?:#.*)?""")
_CODING_MODULES = ("HPARM", "HWAVE")


def parse_configuration(text: str, name: str) -> dict[str, str]:
    """The settings in lines of `[MODULE:] NAME = value`, by upper-case name, but for other modules' ones.

    A file that includes another has the setting `INCLUDE`. Messages call the file `name`.
    """
    settings = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if re.match(rf"{INCLUDE}\s*[\"']", line):
            settings[INCLUDE] = line.removeprefix(INCLUDE).strip()
        elif match := _SETTING.fullmatch(line):
            if match[1] is None or match[1].upper() in _CODING_MODULES:
                settings[match[2].upper()] = match[3] or match[4] or match[5] or ""
        elif line and not line.startswith("#"):
            raise InputError(f"{name}, line {number}: `{excerpt(line)}` is not `NAME = value`; mend it")
    return settings


def parse_prosodylab(text: str) -> dict[str, str]:
    """The settings for HCopy in the `config.yaml` of a Prosodylab-Aligner model, with its SOURCERATE."""
    text = re.sub(r"(?m)(?:^|\s)#.*", "", text)
    section = re.search(r"(?m)^HCopy:(.*(?:\n(?:[ \t].*)?)*)", text)
    pairs = re.findall(r"""(\w+):[ \n]+['"]?([^\s,}'"]+)""", section[1] if section else "")
    settings = {name.upper(): value for name, value in pairs}
    if rate := re.search(r"(?m)^samplerate: +([1-9][0-9]{0,8})\s*$", text):
        settings.setdefault("SOURCERATE", repr(1e7 / int(rate[1])))
    return settings
