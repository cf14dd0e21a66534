"""Checks of the steps of a stored history, so that the code that replays them can trust their types."""

from collections.abc import Mapping
from typing import Any

_LARGEST = 10**7  # of any setting but a seed

# All the settings that the space of each of these steps may have.
_SETTINGS: dict[str, dict[str, type]] = {
    "apply-cmvn": {"norm_means": bool, "norm_vars": bool},
    "add-deltas": {"delta_order": int, "delta_window": int},
    "splice-feats": {"left_context": int, "right_context": int},
}
# The settings that are looked up by name, in whichever step has them.
_TYPES: dict[str, type] = {
    **{name: kind for settings in _SETTINGS.values() for name, kind in settings.items()},
    **dict.fromkeys(("seed", "channel", "num_ceps", "num_mel_bins"), int),
    **dict.fromkeys(("frame_length", "frame_shift", "sample_frequency", "alpha", "vtln_warp"), float),
}
_COUNTS = {"delta_order": 10, "delta_window": 100, "left_context": 1000, "right_context": 1000}  # the most


def is_of_type(value: object, kind: type) -> bool:
    """Whether a value from JSON serves as a `kind`. An integer serves as a float, and a truth value not."""
    return type(value) is kind or (kind is float and type(value) is int)


def _is_valid(name: str, value: Any) -> bool:
    """Whether `value` has the type and the size that the setting `name` may have."""
    if name not in _TYPES or (value is None and name == "alpha"):
        return True
    if not is_of_type(value, _TYPES[name]):
        return False
    return name == "seed" or (0 <= value <= _COUNTS[name] if name in _COUNTS else abs(value) <= _LARGEST)


def step_fault(step: object) -> str | None:
    """Words for what is wrong with one step as JSON gives it, or None if nothing is."""
    if not isinstance(step, dict) or not {"name", "space"} <= step.keys() <= {"name", "space", "notes"}:
        return "is not a name, a space and notes"
    name, space, notes = step["name"], step["space"], step.get("notes", {})
    if not isinstance(name, str) or not name.isprintable():
        return "has no valid name"
    if not isinstance(space, Mapping | None) or not isinstance(notes, Mapping):
        return "has settings that are not names with values"
    if name in _SETTINGS and not set(space or ()) <= set(_SETTINGS[name]):
        return f"has settings other than {' and '.join(_SETTINGS[name])}"
    for setting, value in [*(space or {}).items(), *notes.items()]:
        if not f"{setting}{value}".isprintable() or not _is_valid(setting, value):
            return f"has an invalid {setting[:40]!r}"
    return None
