"""Keys from other programs' files, made fit to be the first field of a line of text."""

import logging
import re
from collections.abc import Iterable

from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

_CONTROLS = "\0-\x1f\x7f-\x9f\u2028\u2029"
_UNFIT = re.compile(f"[ {_CONTROLS}]")
_UNFIT_IN_NAME = re.compile(f"[{_CONTROLS}]")


def plain_key(key: str, *, keep_spaces: bool = False) -> str:
    """`key` with an underscore for each space, line break and control character."""
    return (_UNFIT_IN_NAME if keep_spaces else _UNFIT).sub("_", key)


def plain_keys(keys: Iterable[str], name: str, *, keep_spaces: bool = False) -> dict[str, str]:
    """Map the `plain_key` of each of the distinct `keys` of the table `name` to the key as it is stored.

    It warns if any differs, and refuses two that become one.
    """
    stored: dict[str, str] = {}
    for key in keys:
        if (other := stored.setdefault(plain := plain_key(key, keep_spaces=keep_spaces), key)) != key:
            raise InputError(
                f"{name}: the keys {other!r} and {key!r} would both be read as {plain}; "
                "give them ids without spaces or control characters"
            )
    if changed := [plain for plain, key in stored.items() if plain != key]:
        log.warning(
            "%s has spaces or control characters in %d of its keys, which are read as _: %r is %s",
            name,
            len(changed),
            stored[changed[0]],
            changed[0],
        )
    return stored
