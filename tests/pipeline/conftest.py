import contextlib
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
import soundfile

from speechkit.cli.main import run
from speechkit.io.text.files import read_table
from tests import toy


@dataclass
class Trained:
    """A synthetic folder, `recordings`, and what align-corpus made of it in `aligned`."""

    home: Path
    texts: dict
    phones: dict  # the true (label, start, end) of each utterance's

    def __post_init__(self):
        self.model, self.lexicon = self.home / "aligned/model.h5", self.home / "lexicon.txt"
        self.options = (f"--model={self.model}", f"--lexicon={self.lexicon}")

    def audio(self, key):
        return self.home / "recordings" / key.partition("-")[0] / f"{key}.wav"

    def said(self, number):
        """The samples and the text of one of the first speaker's utterances."""
        key = f"train001f-{number:04}"
        return soundfile.read(self.audio(key))[0], self.texts[key]

    def copy(self, folder, *numbers):
        """Make a folder of those utterances, named by their numbers."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for number in numbers:
            shutil.copy(self.audio(f"train001f-{number:04}"), Path(folder, f"{number}.wav"))
            Path(folder, f"{number}.txt").write_text(self.said(number)[1])


@pytest.fixture(scope="session")
def trained(_voices, tmp_path_factory):
    found = Trained(tmp_path_factory.mktemp("folder"), {}, {})
    shutil.copy(_voices / "lexicon.txt", found.lexicon)
    for part in (_voices / "adults" / name for name in ("train", "dev", "test")):
        found.texts |= read_table(part / "text")
        for key, path in read_table(part / "wav.scp").items():
            found.audio(key).parent.mkdir(parents=True, exist_ok=True)
            found.audio(key).symlink_to(path)
            found.audio(key).with_suffix(".txt").write_text(found.texts[key])
        for key, _, start, length, label in toy.read_rows(part / "phones.ctm"):
            if label != "sil":
                found.phones.setdefault(key, []).append((label, float(start), float(start) + float(length)))
    lines = """
        align-corpus --lexicon=lexicon.txt --pictures=1 recordings aligned
        make-graph --from=loop aligned/model.h5 lexicon.txt lexicon.txt graph.h5
    """
    with contextlib.chdir(found.home):
        for line in lines.strip().splitlines():
            assert run(line.split()) == 0
    return found
