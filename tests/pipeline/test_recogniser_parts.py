"""The words, the cuts and the choices of a new recogniser."""

from pathlib import Path

import numpy as np
import pytest

from speechkit.corpus.datadir import AudioIndex, Segment
from speechkit.graph.pronouncer import Pronouncer
from speechkit.io.annotations.ctm import Interval
from speechkit.language.ngram.kneser_ney import train_kneser_ney
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.recogniser.held_out import Errors, choose, climb, split_speech
from speechkit.pipeline.recogniser.speech import sure_pieces
from speechkit.pipeline.recogniser.words import TaskOptions, find_words
from speechkit.pipeline.recognising.recordings import Recordings
from speechkit.training.topology import TopologyOptions, new_phone_set


def phones(words, word):
    return {" ".join(entry.phones) for entry in words.lexicon.pronunciations[word]}


def words_of(*texts, sources=None, **task):
    sentences = {f"u{number}": [text.split()] for number, text in enumerate(texts)}
    return find_words(sentences, sources or AlignmentSources(), TaskOptions(**task))


def test_english_words_keep_their_commonest_spelling_and_figures_get_their_readings():
    words = words_of("The cat, the dog: 27 [cough] — the Zorblax!", "the cat " * 90)
    assert words.transcripts.words["u0"] == ["the", "cat", "the", "dog", "27", "[cough]", "the", "Zorblax"]
    assert "[cough]" not in words.spoken(words.transcripts.words["u0"])
    assert "T W EH N T IY S EH V AH N" in phones(words, "27") and "spn" not in phones(words, "27")
    assert phones(words, "Zorblax") and not words.unseen


def test_a_capital_that_only_opens_a_sentence_is_dropped():
    words = words_of("She saw Anna. Anna ran. Then I ran. I'm here", "Prague", "ran " * 400).transcripts.words
    assert " ".join([*words["u0"], *words["u1"]]) == "she saw Anna Anna ran then I ran I'm here Prague"


def test_prose_gains_common_words_in_its_own_letter_case():
    unseen = words_of("IT WAS THE BEST OF TIMES AND NOBODY KNEW WHY").unseen
    assert unseen["PEOPLE"] > 20 * unseen["PENCIL"] > 0


def test_a_lexicon_keeps_its_words_apart_and_lends_the_unsaid_ones(tmp_path):
    (lexicon := tmp_path / "lexicon").write_text("US j u e s\nus a s\nGO g o\nSTOP s t o p\n!SIL sil\n")
    words = words_of("go us US !SIL", sources=AlignmentSources(lexicons=[str(lexicon)]))
    assert words.spoken(words.transcripts.words["u0"]) == ["go", "us", "US"]
    assert (phones(words, "us"), phones(words, "US")) == ({"a s"}, {"j u e s"})
    assert set(words.unseen) == {"go", "us", "US", "STOP"}


def test_listed_words_get_pronunciations_too(tmp_path):
    (listed := tmp_path / "words").write_text("ano\nne\nmožná\n")
    words = words_of("ano ne", sources=AlignmentSources(graphemes=True), words=str(listed))
    assert len(phones(words, "možná").pop().split()) == 5


def test_trials_can_recognise_held_out_words_that_a_list_lacks(tmp_path):
    (listed := tmp_path / "words").write_text("ano\nne\n")
    words = words_of("nebo", "ano", "ona", sources=AlignmentSources(graphemes=True), words=str(listed))
    pronouncer = Pronouncer(words.lexicon, new_phone_set(words.lexicon, (), TopologyOptions()))
    assert words.grammar(pronouncer, ["u0"], ["u1", "u2"]).words == ("ano", "ne", "ona")
    assert words.grammar(pronouncer, ["u0", "u1", "u2"]).words == ("ano", "ne")


def test_a_prior_shares_out_what_smoothing_leaves_and_the_words_still_sum_to_one():
    prior = {"a": 1.0, "b": 1.0, "common": 9.0, "rare": 1.0}
    model = train_kneser_ney([["a", "b"], ["a"]], 1, vocabulary=prior, prior=prior)
    probabilities = dict(zip(model.words, 10 ** model.orders[0].log10_probability, strict=True))
    assert probabilities["common"] == pytest.approx(9 * probabilities["rare"])
    assert sum(probabilities.values()) == pytest.approx(1)


def test_pieces_end_at_pauses_short_of_untranscribed_sound_and_unsure_ones_go():
    times = [("a", 1, 2, 1), ("b", 2.1, 3, 1), ("c", 3.4, 4, 1), ("d", 8, 9, 0.1), ("e", 9.8, 9.9, 1)]
    words = tuple(Interval(*one) for one in times)
    pieces = list(sure_pieces(AlignedText(words, (), (), (Interval("", 4.1, 7),), (), 1.0, 10.0)))
    assert [labels for _, _, labels in pieces] == [["a", "b"], ["c"], ["e"]]
    assert np.allclose([piece[:2] for piece in pieces], [(0.7, 3.2), (3.2, 4.1), (9.5, 10)])


def test_speech_with_no_pause_is_still_cut_short():
    words = tuple(Interval("w", n / 2, (n + 1) / 2, 1.0) for n in range(4000))
    pieces = list(sure_pieces(AlignedText(words, (), (), (), (), 1.0, 2000.0)))
    assert sum(len(labels) for _, _, labels in pieces) == 4000
    assert all(7 < end - start <= 15 for start, end, _ in pieces)


@pytest.mark.parametrize(("sizes", "whole"), [([10] * 10, 2), ([50], 0), ([50, 50], 0), ([70, 30], 1)])
def test_whole_speakers_are_held_out_unless_that_takes_too_much(sizes, whole):
    speakers = {f"{speaker}-{n}": str(speaker) for speaker, size in enumerate(sizes) for n in range(size)}
    index = AudioIndex({}, {key: Segment(key) for key in speakers}, Path())
    split = split_speech(Recordings(index, speakers, lengths=dict.fromkeys(speakers, 2.0)), speakers)
    assert split.speakers == whole and split.training.isdisjoint(split.held_out)
    assert 0.2 <= len(split.held_out) / len(speakers) <= 0.3
    assert {*map(speakers.get, split.training)}.isdisjoint(map(speakers.get, split.held_out)) == bool(whole)


def errors(wrong):
    return Errors(np.isin(np.arange(100), wrong).astype(int), np.ones(100, int))


def test_a_default_gives_way_only_to_more_than_luck():
    results = {"default": errors(range(20)), "lucky": errors(range(50, 68)), "better": errors(range(14))}
    assert choose(["default", "lucky"], results.get) == "default"
    assert choose(["default", "lucky", "better"], results.get) == "better"


@pytest.mark.parametrize("best", [-3, 0, 4])
def test_climbing_finds_the_fewest_errors_on_either_side(best):
    steps = [lambda value: value + 1, lambda value: value - 1]
    assert climb(0, steps, lambda value: errors(range(5 * abs(value - best)))) == best


def test_errors_ignore_case_and_count_a_missing_result():
    counted = Errors.count({"a": ["Go", "left"], "b": ["stop"]}, {"a": ["go", "LEFT"]})
    assert (counted.total, counted.words.sum()) == (1, 3)
