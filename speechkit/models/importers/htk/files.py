"""Finding the files of an HTK model, and reading the model from them."""

import logging
import re
import zipfile
from pathlib import Path

from speechkit.io.htk.configuration import parse_configuration, parse_prosodylab
from speechkit.io.htk.definitions import Definitions, Hmm, parse_hmm_list
from speechkit.io.text.files import open_input, read_text
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.importers.htk.coding import Configuration, feature_history
from speechkit.models.importers.htk.contexts import split_name
from speechkit.models.importers.htk.conversion import convert_hmms
from speechkit.runtime.errors import InputError, first_few

log = logging.getLogger(__name__)

# Patterns of names, of which the first that matches a file is taken.
_DEFINITIONS = ("hmmdefs", "hmmdefs*", "*.hmmdefs", "mmf", "*.mmf", "*.binhmm")
_MACROS = ("macros", "macros.gz")
_LISTS = ("tiedlist", "tiedlist*", "logicaltri*")
_CONFIGURATIONS = ("wav_config", "config", "config.yaml")

_TEXT = re.compile(rb"(?i)\s*(~[a-z][\s\"<]|<beginhmm>)")
_BINARY = re.compile(rb'JBINHMM|\s*~[a-z](\s+"[^"]*")?\s*:')
_NO_TEXT = b"\0\xef\xbb\xbf\xfe\xff"  # the bytes of byte-order marks, and the padding of UTF-16


def _head(path: Path) -> bytes:
    with open_input(path) as stream:
        return stream.read(4096)


def _find(folder: Path, patterns: tuple[str, ...]) -> Path | None:
    """The file in `folder` that matches the earliest of `patterns`, in any case. Refuses a choice of two."""
    files = sorted(path for path in folder.glob("*") if path.is_file() and not path.name.startswith("."))
    for pattern in patterns:
        if len(matches := [path for path in files if Path(path.name.lower()).match(pattern)]) > 1:
            names = first_few(path.name for path in matches)
            raise InputError(f"{folder} has several files of one kind ({names}); copy one model's elsewhere")
        if matches:
            return matches[0]
    return None


def _is_zipped_model(path: Path) -> bool:
    """Whether `path` is a sound zip with a file `hmmdefs`, as Prosodylab-Aligner's models are."""
    try:
        with zipfile.ZipFile(path) as archive:
            return any(Path(name).name == "hmmdefs" for name in archive.namelist())
    except (zipfile.BadZipFile, OSError, ValueError, RuntimeError, OverflowError, EOFError):
        return False


def is_htk_model(source: Path) -> bool:
    """Whether `source` is a file of HTK's definitions of HMMs, or a folder or a zip that has one."""
    if source.is_dir():
        return _find(source, _DEFINITIONS) is not None
    if not source.is_file():
        return False
    head = _head(source).translate(None, _NO_TEXT)
    if head.startswith(b"PK"):
        return _is_zipped_model(source)
    is_named = any(Path(source.name.lower()).match(pattern) for pattern in _DEFINITIONS)
    return is_named or bool(_TEXT.match(head) or _BINARY.match(head))


def _read_definitions(path: Path) -> Definitions:
    """The macros in `path`, after those of any file `macros` beside it."""
    definitions = Definitions()
    for part in dict.fromkeys([_find(path.parent, _MACROS) or path, path]):
        if binary := _BINARY.match(_head(part)):
            is_julius = binary[0] == b"JBINHMM"
            remedy = (
                "give the text that mkbinhmm made it from" if is_julius else "save it with HHEd, without -B"
            )
            raise InputError(f"{part} is a binary model, but only text can be imported; {remedy}")
        definitions.read(read_text(part), str(part))
    if definitions.stale_constants:
        log.warning(
            "%s: the <GCONST> of %d Gaussians does not fit their variances, and is worked out again",
            *(path, definitions.stale_constants),
        )
    return definitions


def _logical_hmms(physical: dict[str, Hmm], path: Path) -> dict[str, Hmm]:
    """The HMMs that `path` defines, by their own names and by those of the tied list beside it."""
    listing = _find(path.parent, _LISTS)
    listed = parse_hmm_list(read_text(listing), str(listing), physical) if listing else {}
    used = set(listed.values())
    if unlisted := [
        name for name, hmm in physical.items() if hmm not in used and split_name(name)[1] != name
    ]:
        lack = (
            f"{listing} lacks {first_few(unlisted, 3)}" if listing else f"{path} has no `tiedlist` beside it"
        )
        log.warning("%s, so the states of any triphones that were tied to others are guessed", lack)
    return physical | listed


def _read_configuration(path: Path) -> Configuration:
    text, name = read_text(path), str(path)
    is_yaml = path.suffix == ".yaml"
    return Configuration(parse_prosodylab(text) if is_yaml else parse_configuration(text, name), name)


def read_htk_model(source: Path, config: Path | None = None) -> GmmHmm:
    """The GMM-HMM in a file of HTK's definitions, or in the folder that has one.

    Any macros and tied list are found beside it, and so is HCopy's configuration, unless `config` gives it.
    """
    path = (_find(source, _DEFINITIONS) or source / "hmmdefs") if source.is_dir() else source
    if _is_zipped_model(path):
        raise InputError(f"{path} is a zipped HTK model; unzip it, and give the folder with hmmdefs")
    definitions = _read_definitions(path)
    if not definitions.hmms or definitions.dim is None:
        raise InputError(f"{path} defines no HMM (~h); give the file that does, which is often `hmmdefs`")
    if definitions.kind is None:
        raise InputError(f"{path} names no parameter kind, such as <MFCC_0_D_A>; put its `macros` beside it")
    hmms, gmms = convert_hmms(_logical_hmms(definitions.hmms, path), str(path))
    config = config or _find(path.parent, _CONFIGURATIONS)
    configuration = _read_configuration(config) if config else None
    history = feature_history(definitions.kind, definitions.dim, configuration, str(path))
    return GmmHmm(hmms, gmms, history, str(source))
