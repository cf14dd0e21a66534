import csv
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.cli.main import run
from speechkit.corpus.synthesis.languages.english import LEXICON, draw_sentence
from speechkit.corpus.synthesis.phones import PHONES, split_stress
from speechkit.io.text.files import read_table
from speechkit.io.text.transcripts import read_transcripts

PARTS = ("train", "dev", "test")
TINY = ("--train-speakers=2", "--dev-speakers=1", "--test-speakers=1", "--utterances=2")


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synthetic") / "a corpus"
    size = ["--train-speakers=4", "--dev-speakers=2", "--test-speakers=2", "--utterances=6"]
    assert run(["synth-corpus", *size, "--sample-frequency=11025", str(folder)]) == 0
    return folder


def read_ctm(path):
    """For each key, its `(start, end, label)` in milliseconds."""
    spans = defaultdict(list)
    for key, _, start, duration, label in map(str.split, path.read_text().splitlines()):
        start = round(1000 * float(start))
        spans[key].append((start, start + round(1000 * float(duration)), label))
    return spans


def read_speakers(folder):
    rows = csv.DictReader(Path(folder, "speakers.tsv").read_text().splitlines(), delimiter="\t")
    return {row["speaker"]: row for row in rows}


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.name != "wav.scp")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_parts_are_data_directories_with_their_own_speakers(corpus):
    genders = {part: read_table(corpus / part / "spk2gender") for part in PARTS}
    assert [len(genders[part]) for part in PARTS] == [4, 2, 2]
    listed = [(row["part"], name, row["gender"]) for name, row in read_speakers(corpus).items()]
    assert listed == [(part, *pair) for part in PARTS for pair in genders[part].items()]
    for part in PARTS:
        recordings, speakers = read_table(corpus / part / "wav.scp"), read_table(corpus / part / "utt2spk")
        assert recordings.keys() == speakers.keys() == read_table(corpus / part / "text").keys()
        assert Counter(speakers.values()) == dict.fromkeys(genders[part], 6)
        assert all(Path(path).is_absolute() and Path(path).is_file() for path in recordings.values())


@pytest.mark.parametrize("part", PARTS)
def test_phones_tile_the_file(corpus, part):
    phones = read_ctm(corpus / part / "phones.ctm")
    for key, path in read_table(corpus / part / "wav.scp").items():
        starts, ends, labels = zip(*phones[key], strict=True)
        samples, rate = soundfile.read(path, dtype="int16")
        assert starts == (0, *ends[:-1])
        assert rate == 11025 and 0 <= 1000 * len(samples) - ends[-1] * rate < 1000
        assert labels[0] == labels[-1] == "sil"
        assert np.abs(samples.astype(int)).max() < 32767
        assert np.convolve(samples == 0, np.ones(50), "valid").max() < 50  # no digital silence


def test_words_are_the_text_and_span_one_of_their_pronunciations(corpus):
    lexicon = [tuple(line.split()) for line in (corpus / "lexicon.txt").read_text().splitlines()]
    spoken = set()
    for part in PARTS:
        phones, words = read_ctm(corpus / part / "phones.ctm"), read_ctm(corpus / part / "words.ctm")
        for key, text in read_transcripts(corpus / part / "text").items():
            assert [word for *_, word in words[key]] == text
            for start, end, word in words[key]:
                spoken.add((word, *(label for at, _, label in phones[key] if start <= at < end)))
    assert spoken <= set(lexicon)
    assert max(Counter(word for word, *_ in spoken).values()) == 2


def test_the_vocabulary_is_all_used_has_every_phone_and_has_no_homophones():
    rng = np.random.default_rng(0)
    assert {word for _ in range(1000) for word in draw_sentence(rng)} == LEXICON.keys()
    forms = [tuple(split_stress(symbol)[0] for symbol in form) for ways in LEXICON.values() for form in ways]
    assert len(set(forms)) == len(forms)
    assert {phone for form in forms for phone in form} == PHONES.keys()


def test_bytes_depend_on_the_seed_and_not_on_jobs(tools):
    tools("synth-corpus", *TINY, "--jobs=1", "one")
    tools("synth-corpus", *TINY, "--jobs=3", "three")
    tools("synth-corpus", *TINY, "--seed=1", "other")
    assert contents("one") == contents("three")
    assert read_speakers("one") != read_speakers("other")


def test_a_larger_corpus_contains_the_smaller(tools):
    tools("synth-corpus", *TINY, "small")
    tools("synth-corpus", *TINY, "--utterances=3", "--train-speakers=3", "large")
    assert contents("small/audio").items() < contents("large/audio").items()


def test_a_range_changes_only_its_own_parameter(tools):
    tools("synth-corpus", *TINY, "adults")
    tools("synth-corpus", *TINY, "--tract-length=10:12", "children")
    adults, children = read_speakers("adults"), read_speakers("children")
    for name, child in children.items():
        low, high = (10, 11) if child["gender"] == "f" else (11, 12)
        assert low <= float(child["tract_length"]) <= high
        assert child | {"tract_length": ""} == adults[name] | {"tract_length": ""}
    assert Path("adults/train/phones.ctm").read_text() == Path("children/train/phones.ctm").read_text()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "extremes",
    [
        "--tract-length=8 --pitch=500 --speaking-rate=2.5 --snr=60 --sample-frequency=8000",
        "--tract-length=22 --pitch=50 --speaking-rate=0.4 --snr=-10 --sample-frequency=48000",
    ],
)
def test_the_ends_of_every_range_work(tools, extremes):
    tools("synth-corpus", *TINY, *extremes.split(), "--accent=3", "--colouring=5", "data")
    for path in Path("data/audio").rglob("*.wav"):
        assert 0.001 < soundfile.read(path)[0].std() < 0.5


def test_own_sentences_are_read_equally_often(tools):
    Path("sentences").write_text("aiu\nUia, aiu!\n")
    Path("lexicon").write_text("aiu AA IY UW\nuia UW1 IY0 AA2\n<unk> SPN\n")
    tools("synth-corpus", *TINY, "--utterances=4", "--sentences=sentences", "--lexicon=lexicon", "data")
    assert Counter(read_table("data/test/text").values()) == {"aiu": 2, "uia aiu": 2}
    assert Path("data/lexicon.txt").read_text() == "aiu AA IY UW\nuia UW IY AA\n"


def test_own_sentences_may_use_the_built_in_words(tools):
    Path("sentences").write_text("one two three\n")
    tools("synth-corpus", *TINY, "--sentences=sentences", "data")
    assert set(read_table("data/dev/text").values()) == {"ONE TWO THREE"}


def test_an_earlier_data_directory_is_replaced(tools):
    Path("data/dev").mkdir(parents=True)
    Path("data/dev/segments").write_text("old recording 0 1\n")
    tools("synth-corpus", *TINY, "data")
    assert not Path("data/dev/segments").exists()


@pytest.mark.parametrize(
    "option",
    [
        "--pitch=high",
        "--pitch=200:100",
        "--pitch=",
        "--snr=1:2:3",
        "--snr=nan",
        "--tract-length=175",
        "--speaking-rate=0",
        "--accent=-1",
        "--utterances=0",
        "--train-speakers=0",
        "--sample-frequency=16",
        "--lexicon=words",
    ],
)
def test_a_bad_option_is_named(tools, option):
    assert option.partition("=")[0] in tools.refuses("synth-corpus", option, "data", code=2)


@pytest.mark.parametrize(
    ("sentences", "lexicon", "message"),
    [
        ("a\na b\n", "a AA\n", "sentences, line 2: b is not in lexicon"),
        ("a\n", "a AX\n", "lexicon: a has the phone AX"),
        ("\n", "a AA\n", "sentences is empty"),
        ("a " * 501, "a AA\n", "sentences, line 1: over 500 words"),
    ],
    ids=["word", "phone", "empty", "long"],
)
def test_a_fault_in_own_sentences_is_named(tools, sentences, lexicon, message):
    Path("sentences").write_text(sentences)
    Path("lexicon").write_text(lexicon)
    assert message in tools.refuses("synth-corpus", "--sentences=sentences", "--lexicon=lexicon", "data")


def test_out_must_be_a_folder(tools):
    Path("file").touch()
    assert "name a folder" in tools.refuses("synth-corpus", "file")
    assert "folder" in tools.refuses("synth-corpus", "-", code=2)
