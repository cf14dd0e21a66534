"""The description of an MFA model: meta.json, or the meta.yaml of early releases.

Only the plain YAML that MFA wrote is read: scalars, and lists and mappings of scalars. No tag is ever obeyed.
"""

import json
import re
from typing import Any

from speechkit.io.text.files import nfc
from speechkit.models.importers.kaldi.files import ModelFiles

JSON, YAML = "meta.json", "meta.yaml"

_SCALAR = re.compile(r"""'(?:[^']|'')*+'|"(?:[^"\\]|\\.)*+"|(?:[^\s,:]|[,:](?!\s|$))++""")
_ESCAPE = re.compile(r"\\(?:x(\w\w)|u(\w{4})|U(\w{8})|(.))")
_WORDS = {"true": True, "false": False, "null": None}


def _text(token: str) -> str:
    """A scalar without its quotes and escapes."""
    if token[0] == "'":
        return token[1:-1].replace("''", "'")
    if token[0] == '"':
        return nfc(
            _ESCAPE.sub(lambda found: found[4] or chr(int(found[found.lastindex or 0], 16)), token[1:-1])
        )
    return token


def _value(token: str) -> Any:
    """A scalar as a truth value, None, a number or text."""
    if re.fullmatch(r"-?[0-9]{1,12}(\.[0-9]+(e[-+][0-9]+)?)?", token):
        return float(token) if "." in token else int(token)
    return _WORDS[token] if token in _WORDS else _text(token)


def _block(key: str, body: str) -> Any:
    """The value of one key at the top level. Lists hold text, since phones are called `no` and `1`."""
    is_set, body = body.lstrip().startswith("!!set"), body.strip().removeprefix("!!set").strip()
    if "!!" in body:
        raise ValueError(f"{key} holds a tagged object")
    if body.startswith("- "):
        return [_text(item) for line in body.splitlines() if (item := line.strip()[2:].strip())]
    if body[:1] == "[":
        return list(map(_text, _SCALAR.findall(body[1:-1])))
    tokens = _SCALAR.findall(body[1:-1] if body[:1] == "{" else body)
    if len(tokens) == 1:
        return _value(tokens[0])
    pairs = {_text(name): _value(value) for name, value in zip(tokens[::2], tokens[1::2], strict=True)}
    return list(pairs) if is_set else pairs


def _parse_yaml(text: str) -> dict[str, Any]:
    """The entries of a meta.yaml that say how to use the model."""
    _, *parts = re.split(r"(?m)^(\w+):", text)
    return {
        key: _block(key, body)
        for key, body in zip(parts[::2], parts[1::2], strict=True)
        if key in ("architecture", "features", "phones")
        or key.endswith(("_phone", "_probability", "_correction"))
    }


def read_meta(files: ModelFiles) -> dict[str, Any]:
    """The description in `files`, which have one of the two forms."""
    name = JSON if JSON in files else YAML
    try:
        meta = (json.loads if name == JSON else _parse_yaml)(files.text(name))
    except (ValueError, RecursionError, OverflowError):
        meta = None
    if not isinstance(meta, dict) or not meta:
        raise files.damaged(name, "it is not the plain settings that MFA writes")
    return meta
