"""Taking turns at a few renames, with only the calls that NFS and Windows have too."""

import random
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from speechkit.io.leftovers import remove, temporary_beside
from speechkit.runtime import interrupts
from speechkit.runtime.errors import InputError

_PATIENCE = 10.0  # seconds, after which a rival counts as killed; a turn takes milliseconds


def _wait() -> None:
    """Pause for a random moment, so that two writers do not collide again."""
    interrupts.check()
    time.sleep(random.SystemRandom().uniform(0.002, 0.05))


@contextmanager
def turn_at(path: Path) -> Iterator[Path]:
    """Wait until no other writer has a turn at `path`. Yield a file that exists while this turn lasts.

    Each writer puts a claim in a hidden folder, goes on if it is alone there, and otherwise withdraws.
    """
    folder = path.with_name(f".{path.name[:40]}.speechkit-turn")
    claim, start = temporary_beside(folder / "claim"), time.monotonic()
    first_seen: dict[Path, float] = {}
    try:
        while True:
            with suppress(FileNotFoundError, FileExistsError, PermissionError):  # it is just being removed
                folder.mkdir(exist_ok=True)
                claim.touch()
                if not (rivals := set(folder.iterdir()) - {claim}):
                    break
                claim.unlink()
                first_seen = {rival: first_seen.get(rival, time.monotonic()) for rival in rivals}
                for rival, seen in first_seen.items():
                    if time.monotonic() - seen >= _PATIENCE:
                        remove(rival)
            if time.monotonic() - start > 60:
                raise InputError(f"cannot write {path}: another tool holds it; if none runs, delete {folder}")
            _wait()
        yield claim
    finally:
        with interrupts.held(), suppress(OSError):
            remove(claim)
            folder.rmdir()
