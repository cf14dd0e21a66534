"""The one reader of what was said in each utterance."""

import logging

from speechkit.io.atomic import Location
from speechkit.io.htk.labels import MLF_MARK, parse_mlf, read_label_files
from speechkit.io.specifiers import parse_specifier, text_path
from speechkit.io.text.files import as_table, input_name, read_keyed
from speechkit.io.text.spreadsheets import extra_columns

log = logging.getLogger(__name__)


def read_transcripts(source: Location) -> dict[str, list[str]]:
    """The words of each utterance, from a Kaldi `text` file, an MLF, or the label files of `htk:DIR`."""
    if (specifier := parse_specifier(source)) and specifier.form == "htk":
        return read_label_files(specifier.path)
    path = text_path(source)
    name, rows = input_name(path), list(read_keyed(path))  # once, since it may be a pipe
    if rows and rows[0][1] == MLF_MARK:
        return parse_mlf(((number, f"{first} {rest}".strip()) for number, first, rest in rows), name)
    if extra := extra_columns([value for *_, value in rows]):
        log.warning(
            "%s has %d columns, and all but the first are read as words; remove any that were not said",
            *(name, 2 + extra),
        )
    table = as_table(((number, key, " ".join(value.split())) for number, key, value in rows), name)
    return {key: value.split() for key, value in table.items()}
