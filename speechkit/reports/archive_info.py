"""The lines that `archive-info` prints."""

from collections.abc import Iterator

from speechkit.io.archive.access import open_archive
from speechkit.io.atomic import Location
from speechkit.reports.archive_summary import summarise_archive


def archive_info_lines(source: Location, *, keys: bool = False) -> Iterator[str]:
    """Yield a summary of the archive `source` or, with `keys`, each entry's key, shape and attributes."""
    with open_archive(source) as archive:
        if not keys:
            # A list, so that nothing is printed of an archive that proves to be damaged.
            yield from [f"{name:<12}{value}" for name, value in summarise_archive(archive)]
            return
        for entry in archive:
            attributes = [f"{name}={value}" for name, value in sorted(entry.attributes.items())]
            yield "\t".join([entry.key, "x".join(map(str, entry.array.shape)), *attributes])
