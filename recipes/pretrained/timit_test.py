"""Write TIMIT's even dialect regions, the test half of recipes/alignment, as a data directory.

timit_test.py CORPUS OUT
"""

import sys
from pathlib import Path

from speechkit.io.text.files import write_table
from speechkit.runtime.errors import InputError

sys.path.insert(0, str(Path(__file__).parents[1] / "alignment"))
from lay_out import index_files, timit_utterances


def main(corpus: Path, out: Path) -> None:
    test = [utterance for utterance in timit_utterances(index_files(corpus)) if utterance.part == "test"]
    out.mkdir()
    write_table(out / "wav.scp", {u.key: str(u.audio) for u in test})
    write_table(out / "utt2spk", {u.key: u.speaker for u in test})
    write_table(out / "text", {u.key: " ".join(word.label for word in u.words).upper() for u in test})


if __name__ == "__main__":
    try:
        main(*map(Path, sys.argv[1:]))
    except InputError as fault:
        sys.exit(f"pretrained: error: {fault}")
