import re
from collections import defaultdict
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

from speechkit.corpus.kana import kana_phones
from speechkit.corpus.synthesis.languages.japanese import PHONES
from speechkit.corpus.synthesis.languages.morae import is_moraic, plan_morae
from speechkit.corpus.synthesis.languages.pitch_accent import accent_contour
from speechkit.corpus.synthesis.speakers import Population, draw_speaker
from speechkit.corpus.synthesis.utterance import speak

CONF = Path(__file__).parents[3] / "conf"
ENTRIES = [line.split() for line in (CONF / "phrases_ja.lexicon").read_text("utf-8").splitlines()]
LEXICON = {word: [phones] for word, *phones in ENTRIES}
ONE_SPEAKER = ("--language=japanese", "--train-speakers=1", "--dev-speakers=0", "--test-speakers=0")


def speaker(rate=1.0):
    population = Population(speaking_rate=str(rate), snr="60", pitch="120", colouring=0)
    return draw_speaker("plain", "m", population, 0, PHONES)


def plan(phones, take=0, rate=1.0):
    return plan_morae(["word"], {"word": [phones.split()]}, speaker(rate), np.random.default_rng(take))


def sounds(phones, take=0):
    segments = plan(phones, take)
    samples = speak(segments, speaker(), 16000, np.random.default_rng(take), accent_contour).astype(float)
    return [
        samples[16 * (s.start + s.duration // 4) : 16 * (s.end - s.duration // 4)] for s in segments[1:-1]
    ]


def low_band(samples):
    """dB below 500 Hz, where voicing is."""
    power = np.abs(np.fft.rfft(samples * np.hanning(len(samples)), 8000)) ** 2
    return 10 * np.log10(power[:250].sum() / len(samples))


def spoken_words(rate):
    who, rng = speaker(rate), np.random.default_rng(0)
    return [plan_morae([word], LEXICON, who, rng)[1:-1] for word in list(LEXICON)[::2]]


def test_the_lexicon_agrees_with_the_kana_and_has_no_homophones():
    particles = {"は": "わ", "へ": "え"}
    assert all(tuple(phones) == kana_phones(particles.get(word, word)) for word, *phones in ENTRIES)
    assert len({tuple(phones) for _, *phones in ENTRIES}) == len(LEXICON) == len(ENTRIES)


def test_the_lexicon_holds_just_the_words_of_the_grammar():
    rules = re.sub("//.*", "", (CONF / "phrases_ja.jsgf").read_text("utf-8"))
    assert set(re.findall("[ぁ-ー]+", rules)) == LEXICON.keys()


def test_every_phone_of_the_kana_can_be_said_anywhere():
    readings = [chr(code) for code in range(ord("あ"), ord("ゔ"))] + [
        k + "ゅ" for k in "きぎにひびぴみりてでふすず"
    ]
    assert {phone for reading in readings for phone in kana_phones(reading) or ()} == PHONES.keys()
    for phone in PHONES:
        segments = plan(f"{phone} a q {phone} N {phone}", rate=2.5)
        assert len(speak(segments, speaker(), 8000, np.random.default_rng(0))) == 8 * segments[-1].end


@pytest.mark.parametrize("rate", [1, 1.25, 1.54, 2])
def test_the_mean_mora_follows_the_rate(rate):
    segments = [segment for word in spoken_words(rate) for segment in word]
    mora = sum(segment.duration for segment in segments) / sum(map(is_moraic, segments))
    assert mora == pytest.approx(175 / rate, rel=0.02)


def test_phones_shrink_unevenly():
    ratios = defaultdict(list)
    for slow, fast in zip(spoken_words(1), spoken_words(1.54), strict=True):
        for index, (before, after) in enumerate(zip(slow, fast, strict=True)):
            place = "final" if index == len(slow) - 1 else "medial" if index else "initial"
            ratios[place, before.label].append(after.duration / before.duration)
    order = [("medial", "a"), ("medial", "s"), ("medial", "k"), ("initial", "h"), ("medial", "r")]
    means = [np.mean(ratios[kind]) for kind in order]
    assert means == sorted(means) and means[0] < 0.65 < np.mean(ratios["final", "a"])


def test_takes_differ_in_duration():
    assert 0.1 < np.std([np.log(plan("k a t a", take)[2].duration) for take in range(60)]) < 0.22


def test_high_vowels_devoice_between_voiceless_consonants():
    def vowel(phones):
        return np.median([low_band(sounds(phones, take)[1]) for take in range(5)])

    assert vowel("k i t a") < min(vowel("k i d a"), vowel("k e t a")) - 15


def test_a_geminate_is_silent_before_a_stop_and_hisses_before_a_fricative():
    assert np.std(sounds("a q s a")[1]) > 10 * np.std(sounds("a q t a")[1])


def test_a_word_keeps_its_accent_and_words_differ():
    def falls(phones, take):
        segments = plan(phones, take)
        pitch = accent_contour(segments, replace(speaker(), pitch_range=0.25), np.random.default_rng(take))
        return pitch[segments[1].end - 60] > pitch[segments[2].end - 60]

    takes = [{falls(" ".join(order), take) for take in range(3)} for order in permutations("aiueo", 3)]
    assert {tuple(answers) for answers in takes} == {(True,), (False,)}


def test_one_person_speaks_at_every_rate_and_from_every_list(tools):
    Path("words").write_text("かいぎ\nひよう\n", "utf-8")
    Path("phrases").write_text("かいぎ に は\n", "utf-8")
    common = (*ONE_SPEAKER, "--utterances=2", f"--lexicon={CONF / 'phrases_ja.lexicon'}")
    tools("synth-corpus", *common, "--sentences=words", "--speaking-rate=1", "slow")
    tools("synth-corpus", *common, "--sentences=phrases", "--speaking-rate=2", "fast")
    slow, fast = (Path(name, "speakers.tsv").read_text().split() for name in ("slow", "fast"))
    assert [(a, b) for a, b in zip(slow, fast, strict=True) if a != b] == [("1.000", "2.000")]
    assert {path.name for path in Path("fast").iterdir()} == {"audio", "train", "lexicon.txt", "speakers.tsv"}
    labels = Path("fast/train/phones.ctm").read_text().split()[4::5]
    assert " ".join(labels) == " ".join(["sil k a i g i n i w a sil"] * 2)


def test_refusals_say_what_to_give(tools):
    assert "--sentences" in tools.refuses("synth-corpus", "--language=japanese", "data", code=2)
    Path("words").write_text("かいぎ\n", "utf-8")
    files = ("--sentences=words", f"--lexicon={CONF / 'phrases_ja.lexicon'}")
    assert "--language japanese" in tools.refuses("synth-corpus", *files, "data")
