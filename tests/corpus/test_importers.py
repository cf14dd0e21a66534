import unicodedata
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.corpus.importers import wanikani
from speechkit.corpus.kana import kana_phones


def lines(path):
    return Path(path).read_text(encoding="utf-8").splitlines()


def size(folder):
    """Utterances, speakers and words."""
    text = lines(f"{folder}/text")
    return len(text), len(lines(f"{folder}/spk2utt")), sum(len(line.split()) - 1 for line in text)


def put(path, text=None, channels=1):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    if text is None:
        soundfile.write(path, np.linspace(0, 0.1, 800).repeat(channels).reshape(800, -1), 16000, format="WAV")
    else:
        path.write_text(text, encoding="utf-8")


def test_an4_has_its_published_size(tools, corpora):
    tools("import-corpus", "an4", corpora / "an4", "data")
    assert size("data/train")[:2] == (948, 74) and size("data/test") == (130, 10, 773)
    assert sum(line.endswith(" f") for line in lines("data/train/spk2gender")) == 21
    assert {"A AH", "A EY"} <= set(lines("data/lexicon.txt"))
    assert lines("data/lm.arpa")[0] == "\\data\\"
    assert "<s>" not in Path("data/train/text").read_text()
    assert tools("validate-data", "--lexicon", "data/lexicon.txt", "data/test").out == ""


def test_fsdd_is_split_by_take(tools, corpora):
    tools("import-corpus", "fsdd", corpora / "fsdd", "data")
    assert [size(f"data/{part}")[0] for part in ("train", "dev", "test")] == [2400, 300, 300]
    assert "theo-7-04 SEVEN" in lines("data/test/text") and "theo-7-05 SEVEN" in lines("data/dev/text")
    assert {line.split()[0] for line in lines("data/lexicon.txt")} == set(lines("data/words.txt"))


def test_librispeech_has_the_documented_split_and_vocabulary(tools, corpora):
    put("tiny.arpa", "\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 THE\n\\end\\\n")
    tools("import-corpus", "--lm", "tiny.arpa", "librispeech", corpora / "LibriSpeech", "data")
    assert size("data/dev") == (119, 4, 3781) and size("data/test") == (170, 4, 5394)
    assert size("data/train")[:2] == (1064, 16)
    entries = [line.split() for line in lines("data/lexicon.txt")]
    assert len({entry[0] for entry in entries}) == 6245
    assert len({phone for entry in entries for phone in entry[1:]}) == 39


def test_wanikani_has_the_documented_speakers_and_dictionary(corpora):
    corpus = wanikani.read(corpora / "wanikani")
    speakers = [spoken.speaker for part in corpus.parts.values() for spoken in part]
    assert (speakers.count("man"), speakers.count("woman")) == (1369, 4986)
    words = {name: {spoken.text for spoken in part} for name, part in corpus.parts.items()}
    assert sum(map(len, words.values())) == len(corpus.lexicon) == 5793
    assert len(set(corpus.words)) == 2620
    assert words["dev"] | words["test"] <= set(corpus.words) <= words["dev"] | words["test"] | words["adapt"]


@pytest.fixture
def download(tools):
    """LibriSpeech as published: no language model, no lexicon, and a test set of its own."""
    for subset, speaker in [("train-clean-5", 5), ("train-clean-5", 19), ("test-clean", 61)]:
        chapter = f"my files/LibriSpeech/{subset}/{speaker}/1"
        put(f"{chapter}/{speaker}-1.trans.txt", f"{speaker}-1-0000 READ THE XYZZY\n")
        put(f"{chapter}/{speaker}-1-0000.WAV")
        put(f"{chapter}/{speaker}-1-0000.lab", "not audio")
        put(f"{chapter}/._{speaker}-1.trans.txt", "\0\5\26\7")
    put("dictionary", "the DH AH0\nthe(2) DH AH1\nread R EH1 D # past\nread(2) R IY1 D\nzoo Z UW1\n")
    return "my files/LibriSpeech"


def test_a_users_own_librispeech(tools, download):
    assert "give --lexicon" in tools.refuses("import-corpus", "librispeech", download, "data")
    log = tools("import-corpus", "--lexicon", "dictionary", "librispeech", "my files", "data").err
    assert "lacks 1 of the 3 words: XYZZY" in log and "utterances of dev" in log
    assert lines("data/lexicon.txt") == ["READ R EH D", "READ R IY D", "THE DH AH"]
    assert "READ THE XYZZY" in Path("data/lm.arpa").read_text()
    assert lines("data/train/wav.scp") == [
        f"5-1-0000 {Path(download).resolve()}/train-clean-5/5/1/5-1-0000.WAV"
    ]
    assert size("data/test")[0] == size("data/test-clean")[0] == 1


def test_a_failed_import_leaves_nothing(tools, download):
    command = "import-corpus", "--lexicon", "dictionary"
    assert "dictionary" in tools.refuses(*command, "--lm", "dictionary", "librispeech", download, "new/data")
    next(Path().rglob("19-1-0000.WAV")).unlink()
    assert "19-1-0000" in tools.refuses(*command, "librispeech", download, "data")
    for name in ("an4", "fsdd", "wanikani"):
        assert "name the folder of the download" in tools.refuses("import-corpus", name, download, "data")


def test_wanikani_names_as_macos_stores_them(tools):
    put(unicodedata.normalize("NFD", "wk/lib/mp3/〜学校【がっこう】.wav"), channels=2)
    put("wk/lib/mp3/思う【おもう】.wav")
    tools("import-corpus", "wanikani", "wk", "data")
    assert lines("data/lexicon.txt") == ["おもう o m o u", "がっこう g a q k o o"]
    assert lines("data/train/text") == ["man-思う【おもう】 おもう", "woman-〜学校【がっこう】 がっこう"]
    assert tools("validate-data", "data/train").out == ""


@pytest.mark.parametrize(
    ("reading", "phones"),
    [
        ("とうきょう", "t o o ky o o"),
        ("しんじゅく", "sh i N j u k u"),
        ("ちゃっと", "ch a q t o"),
        ("つづく", "ts u z u k u"),
        ("コーヒー", "k o o h i i"),
        ("〜エッフェル", "e q f e r u"),
        ("ｳｨｰﾝ", "w i i N"),
        ("東京", None),
    ],
)
def test_kana(reading, phones):
    assert kana_phones(reading) == (phones and tuple(phones.split()))
