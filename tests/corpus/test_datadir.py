"""validate-data and subset-data."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.corpus.datadir import write_data_dir

GENDERS = {"ann": "f", "bob": "m", "cy": "m", "di": "f", "ed": "m", "flo": "f"}
SPEAKERS = {f"u{n:02}": list(GENDERS)[n % 6] for n in range(24)}


def table(path):
    return dict(line.partition(" ")[::2] for line in Path(path).read_text().splitlines())


def append(path, text):
    with Path(path).open("a") as file:
        file.write(text)


@pytest.fixture
def data(tools):
    folder = Path("data")
    write_data_dir(
        folder,
        recordings=dict.fromkeys(SPEAKERS, "noise.wav"),
        text=dict.fromkeys(SPEAKERS, "YES no"),
        speakers=SPEAKERS,
        genders=GENDERS,
    )
    soundfile.write("data/noise.wav", np.random.default_rng(0).uniform(-0.1, 0.1, 16000), 16000)
    return folder


@pytest.fixture
def subset(tools, data):
    def run(*options):
        tools("subset-data", *options, data, "out")
        return table("out/utt2spk")

    return run


def test_a_clean_directory_has_no_findings(tools, data):
    outcome = tools("validate-data", data)
    assert outcome.out == ""
    assert "24 utterances, 6 speakers, 48 words, 0.4 minutes, 16000 Hz mono" in outcome.err
    assert table("data/spk2utt")["bob"] == "u01 u07 u13 u19"


def test_every_fault_is_listed_in_one_run(tools, data):
    soundfile.write("quiet.wav", np.zeros(8000), 8000)
    soundfile.write("click.wav", np.zeros(100), 16000)
    append("data/wav.scp", "lost none.wav\nquiet quiet.wav\nclick click.wav\n")
    append("data/text", "u00 OTHER\nu01 OTHER\nlost A\nquiet\nghost BOO\n")
    append("data/utt2spk", "lost ann\nquiet ann\nclick two names\n")
    append("data/spk2gender", "zed x\n")
    outcome = tools.attempt("validate-data", data)
    assert outcome.code == 1
    for finding in [
        "error: data/text, line 25: u00 is listed twice",
        "error: data/text, line 26: u01 is listed twice",
        "error: data/text has no line for click",
        "error: data/text lists ghost",
        "error: data/utt2spk: the line for click",
        "error: data/spk2gender: the gender of zed",
        "error: lost: none.wav does not exist",
        "error: click: it lasts 6.2 ms",
        "warning: data/text: quiet has no words",
        "warning: quiet: its audio is digital silence",
        "warning: data/spk2utt disagrees",
        "warning: the audio has sample rates from 8000 to 16000",
    ]:
        assert finding in outcome.out
    assert "none.wav" not in tools.attempt("validate-data", "--check-audio=false", data).out


def test_faults_in_segments(tools, data):
    for name in ("text", "utt2spk", "spk2utt", "spk2gender"):
        (data / name).unlink()
    (data / "segments").write_text("fine u00 0 1\na u00 1\nb u00 0.5 0.2\nc u00 0 3\nd tape 0 1\n")
    errors = [line for line in tools.attempt("validate-data", data).out.splitlines() if line[0] == "e"]
    for line, words in zip(errors, ["`a u00 1`", "b: it starts", "d is in tape", "c: it runs"], strict=True):
        assert words in line


def test_unknown_words_are_counted_but_are_not_errors(tools, data):
    text = table("data/text") | {"u00": "Yes, ZEBRA ZEBRA", "u01": "APPLE ZEBRA"}
    (data / "text").write_text("".join(f"{key} {words}\n" for key, words in text.items()))
    Path("lexicon").write_text("yes Y EH S\nno N OW\n")
    assert tools("validate-data", "--lexicon", "lexicon", data).out == "unknown: ZEBRA 3\nunknown: APPLE 1\n"


def test_folds_partition_the_speakers_and_balance_gender(subset):
    seen = []
    for number in (1, 2, 3):
        fold, rest = subset("--fold", f"{number}/3"), subset("--exclude-fold", f"{number}/3")
        assert sorted(GENDERS[name] for name in set(fold.values())) == ["f", "m"]
        assert fold | rest == SPEAKERS and not set(fold.values()) & set(rest.values())
        seen += fold
    assert sorted(seen) == sorted(SPEAKERS)


def test_lists_and_gender_combine(subset):
    Path("speakers").write_text("ann\nbob m\ndi\n")
    Path("utterances").write_text("u00 ann\nu01\nu02\n")
    assert list(subset("--spk-list", "speakers", "--utt-list", "utterances")) == ["u00", "u01"]
    assert set(subset("--exclude-spk-list", "speakers", "--gender", "m").values()) == {"cy", "ed"}
    assert list(subset("--exclude-utt-list", "utterances", "--first", "--num-utterances", 2)) == [
        "u03",
        "u04",
    ]


def test_random_choices_nest_and_depend_on_the_seed_alone(subset, data):
    assert list(Counter(subset("--num-speakers", 3, "--per-speaker", 2).values()).values()) == [2, 2, 2]
    few, more = subset("--num-utterances", 5), subset("--num-utterances", 10)
    assert len(few) == 5 and few.keys() < more.keys()
    assert subset("--num-utterances", 5, "--seed", 1) != few
    for name in ("wav.scp", "utt2spk"):
        (data / name).write_text("\n".join(reversed((data / name).read_text().splitlines())))
    assert subset("--num-utterances", 5) == few


def test_every_table_is_cut_and_the_subset_is_valid(tools, subset, data):
    (data / "wav.scp").write_text("early noise.wav\nlate cat data/noise.wav |\nunused noise.wav\n")
    (data / "reco2dur").write_text("early 1\nlate 1\nunused 1\n")
    (data / "segments").write_text(
        "".join(f"{k} {'early' if k < 'u12' else 'late'} 0 0.5\n" for k in SPEAKERS)
    )
    (data / "utt2noise").write_text("".join(f"{key} rain  on {key}\n" for key in SPEAKERS))
    keys = subset("--first", "--num-speakers", 1)
    assert table("out/utt2noise") == {key: f"rain  on {key}" for key in keys}
    assert table("out/spk2gender") == {"ann": "f"}
    assert list(table("out/reco2dur")) == ["early", "late"]
    assert tools("validate-data", "out").out == ""


def test_tables_of_an_earlier_subset_do_not_survive(subset):
    subset()
    Path("out/segments").write_text("old u00 0 1\n")
    Path("out/notes.txt").write_text("mine")
    subset("--gender", "f")
    assert not Path("out/segments").exists() and Path("out/notes.txt").exists()


def test_subset_refusals(tools, data):
    assert "K/N" in tools.refuses("subset-data", "--fold", "0/5", data, "out", code=2)
    assert "6 speakers cannot make 7" in tools.refuses("subset-data", "--fold", "1/7", data, "out")
    assert "no utterance" in tools.refuses(
        "subset-data", "--fold", "1/2", "--exclude-fold", "1/2", data, "out"
    )
    assert "would replace" in tools.refuses("subset-data", data, "./data/")
    (data / "spk2gender").unlink()
    assert "spk2gender" in tools.refuses("subset-data", "--gender", "f", data, "out")
