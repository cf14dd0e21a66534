"""A CTC network's logits become words: alone, or through a word list, a language model or a grammar."""

import json
import math
import re
from dataclasses import replace
from itertools import groupby, product
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.special import log_softmax

from speechkit.features.pretrained.checkpoint import NetworkCheckpoint
from speechkit.features.pretrained.network import load_network
from speechkit.language.ngram.arpa import read_arpa
from speechkit.models.pretrained.hmms import BLANK_COST, CtcModel
from speechkit.pipeline.recognising.ctc import CTC_SEARCH, CtcRecogniser
from speechkit.pipeline.recognising.languages import LanguageOptions
from speechkit.runtime.errors import InputError, OptionError, UtteranceError

ENGLISH = "_|ABCDEFGHIJKLMNOPQRSTUVWXYZ'"  # _ is the blank
EXACT = replace(CTC_SEARCH, lm_weight=1.7, word_ins_penalty=0.4, beam=1e4)
WORDS = "a", "b", "ab", "aa", "ba"
ARPA = """\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-99 <s> -0.3
-0.7 </s>
-0.5 a -0.4
-0.8 ab -0.2
-0.6 ba

\\2-grams:
-0.2 <s> ab
-0.3 a a
-0.1 ab </s>

\\end\\
"""


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recogniser(tokens, search=CTC_SEARCH, *, nbest=1, settings=None, oov_penalty=None, **texts):
    """The recogniser of a checkpoint with these tokens, and of files with these texts."""
    Path("vocab.json").write_text(json.dumps({token: number for number, token in enumerate(tokens)}))
    Path("tokenizer_config.json").write_text(json.dumps({"pad_token": "_", **(settings or {})}))
    for name, text in texts.items():
        Path(name).write_text(text, "utf-8")
    checkpoint = NetworkCheckpoint("net", "0", Path(), {"vocab_size": len(tokens)})
    return CtcRecogniser(
        checkpoint,
        LanguageOptions(oov_penalty=oov_penalty, **{name: name for name in texts}),
        search,
        nbest=nbest,
    )


def spikes(said, tokens=ENGLISH):
    """The logits of a network that is sure of these outputs."""
    return 15 * np.eye(len(tokens), dtype="f4")[[tokens.index(token) for token in said]]


def brute_force(logits, tokens, model, sentences):
    """The cost of each of `sentences`, which come with their own costs, from every string of outputs."""
    scores = log_softmax(logits, axis=1)
    scores[:, [tokens.index(token) for token in "_|" if token in tokens]] -= BLANK_COST
    best = {}
    for outputs in product(range(len(tokens)), repeat=len(logits)):
        text = "".join(tokens[output] for output, _ in groupby(outputs)).replace("_", "")
        text = re.sub(r"\|+", "|", text).strip("|")
        best[text] = max(best.get(text, -np.inf), scores[range(len(logits)), outputs].sum())
    joins = {"|": -math.log(model.sil_prob), "": -math.log(1 - model.sil_prob)}
    costs = {}
    for words, cost in sentences.items():
        for between in product(joins, repeat=max(len(words) - 1, 0)):
            if (text := "".join(map(str.__add__, words, [*between, ""]))) in best:
                total = cost + sum(map(joins.get, between)) + joins["|"] * (1 + bool(words))
                total += EXACT.word_ins_penalty * len(words) - best[text] / EXACT.lm_weight
                costs[words] = min(total, costs.get(words, np.inf))
    return sorted(costs.items(), key=lambda item: item[1])


def sequences(words):
    return (sentence for length in range(7) for sentence in product(words, repeat=length))


@pytest.mark.parametrize("tokens", ["_|abé", "ab_é"])  # the accent keeps English readings out
@pytest.mark.parametrize("kind", ["words", "words, 4 best", "lm", "grammar"])
def test_the_search_equals_brute_force(tokens, kind):
    if kind == "lm":
        recognise = recogniser(tokens, EXACT, lm=ARPA, oov_penalty=math.inf)
        lm = read_arpa("lm")
        allowed = {s: -math.log(10) * lm.log10_sentence(s) for s in sequences(["a", "ab", "ba"])}
    elif kind == "grammar":
        recognise = recogniser(tokens, EXACT, nbest=4, grammar="<s> ::= a <s> b | ab | aa | b | ba a")
        centres = ("ab",), ("aa",), ("b",), ("ba", "a")
        nested = (("a",) * depth + centre + ("b",) * depth for depth in range(3) for centre in centres)
        allowed = {s: len(s) * math.log(len(WORDS)) for s in nested}
    else:
        recognise = recogniser(tokens, EXACT, nbest=1 if kind == "words" else 4, words="\n".join(WORDS))
        allowed = {s: len(s) * math.log(len(WORDS)) for s in sequences(WORDS) if len("".join(s)) < 7}
    for seed in range(5):
        logits = 4 * np.random.default_rng(seed).normal(size=(5, len(tokens))).astype("f4")
        logits[:, tokens.index("é")] = -80
        expected = brute_force(logits, tokens, CtcModel(recognise.tokens), allowed)
        found = recognise(logits)
        assert len(found) == (1 if kind in ("words", "lm") else 4)
        assert [one.cost for one in found] == pytest.approx([c for _, c in expected[: len(found)]], abs=1e-3)
        assert all(one.cost == pytest.approx(dict(expected)[tuple(one.texts)], abs=1e-3) for one in found)


@pytest.mark.parametrize(
    "language", [{}, {"words": "TO\nTOO\nSEE"}, {"grammar": "<s> ::= (TO | TOO | SEE)+"}]
)
@pytest.mark.parametrize("end", ["", "_|_"])
def test_words_have_the_frames_of_their_tokens(language, end):
    [answer] = recogniser(ENGLISH, **language)(spikes("__TTOO_|_|TO_O||S_E_E" + end))
    assert [(word.text, word.start, word.end) for word in answer.words] == [
        ("TO", 2, 6), ("TOO", 10, 14), ("SEE", 16, 21),
    ]  # fmt: skip
    assert min(word.confidence for word in answer.words) > 0.99
    assert answer.doubt is None


@pytest.mark.parametrize(
    ("word", "said"),
    [
        ("Café", "CAFE"), ("straße", "STRAS_SE"), ("don’t", "DON'T"),
        ("e-mail", "E|MAIL"), ("e-mail", "EMAIL"),
        ("27", "TWENTY|SEVEN"), ("1.5", "ONE|POINT|FIVE"), ("&", "AND"), ("Dr.", "DOCTOR"), ("C", "SE_E"),
    ],
)  # fmt: skip
def test_a_word_keeps_its_spelling_however_the_network_writes_it(word, said):
    [answer] = recogniser(ENGLISH, words=f"{word}\nother\n")(spikes(said))
    assert answer.texts == [word]
    assert answer.words[0].confidence > 0.99


def test_a_word_that_the_language_model_lacks_is_spelt_out_if_the_network_is_sure():
    said = spikes("AB|ZEP_PELIN|QU_UX|BA")
    assert recogniser(ENGLISH, lm=ARPA)(said)[0].texts == ["ab", "zeppelin", "quux", "ba"]
    assert {*recogniser(ENGLISH, lm=ARPA, oov_penalty=math.inf)(said)[0].texts} <= {"a", "ab", "ba"}
    unsure = spikes("AB|PA") + 0.9 * spikes("AB|BA")
    assert recogniser(ENGLISH, lm=ARPA)(unsure)[0].texts == ["ab", "ba"]


def test_a_word_that_cannot_be_spelt_is_named(caplog):
    assert recogniser(ENGLISH, words="yes\nда\n")(spikes("YES"))[0].texts == ["yes"]
    assert "cannot be recognised (1 in all): да" in caplog.text
    with pytest.raises(InputError, match="line 1: the word да is not in"):
        recogniser(ENGLISH, grammar="<s> ::= yes | да")
    with pytest.raises(InputError, match="no word of words"):
        recogniser(ENGLISH, words="да\n")


def test_a_lexicon_gives_spellings_in_tokens_and_not_in_phones():
    recognise = recogniser(ENGLISH, words="yes\nда\nSQL\n", lexicon="да d a |\nSQL S E Q U E L |\n")
    assert recognise(spikes("DA|SEQUEL|YES"))[0].texts == ["да", "SQL", "yes"]
    with pytest.raises(
        InputError, match=r"has the phones EH, but net has the tokens A, B.*leave out --lexicon"
    ):
        recogniser(ENGLISH, words="yes\n", lexicon="yes Y EH S\n")


def test_pieces_of_words_and_phones():
    pieces = ["▁the", "▁cat", "s", "▁", "c", "at", "<unk>", "_"]
    said = spikes(["▁the", "_", "▁cat", "s", "▁", "c", "at"], pieces)
    assert recogniser(pieces)(said)[0].texts == ["the", "cats", "cat"]
    assert recogniser(pieces, words="The\nCat\nCats\n")(said)[0].texts == ["The", "Cats", "Cat"]
    phones, settings = ["_", "sil", "tʃ", "iː", "z"], {"tokenizer_class": "Wav2Vec2PhonemeCTCTokenizer"}
    said = spikes(["tʃ", "iː", "iː", "z"], phones)
    assert recogniser(phones, settings=settings)(said)[0].texts == ["tʃ", "iː", "z"]
    listed = recogniser(phones, settings=settings, words="cheese\n", lexicon="cheese tʃ iː z\n")
    assert listed(said)[0].texts == ["cheese"]
    with pytest.raises(InputError, match="writes phones, which spell no words; give --lexicon"):
        recogniser(phones, settings=settings, words="cheese\n")


def test_thousands_of_characters_with_no_delimiter():
    tokens = ["_", *map(chr, range(0x4E00, 0x4E00 + 2000))]
    words = list(map(str.__add__, tokens[1:], tokens[:0:-1]))
    said = spikes("_".join(words[5] + words[900]), tokens)
    assert recogniser(tokens, words="\n".join(words))(said)[0].texts == [words[5], words[900]]


def test_the_vocabulary_of_one_of_many_languages():
    Path("vocab.json").write_text(json.dumps({"eng": {"<pad>": 0, "a": 1}, "ces": {"<pad>": 1, "č": 0}}))
    checkpoint = NetworkCheckpoint("mms", "0", Path(), {"vocab_size": 2})
    with pytest.raises(InputError, match="has vocabularies for eng, ces; set target_lang"):
        CtcRecogniser(checkpoint, LanguageOptions())
    Path("tokenizer_config.json").write_text('{"target_lang": "ces"}')
    assert CtcRecogniser(checkpoint, LanguageOptions())(spikes("č_č", "č_"))[0].texts == ["čč"]


def test_what_a_grammar_does_not_allow_is_no_confident_sentence():
    recognise = recogniser(ENGLISH, grammar="<s> ::= open the door | close the window")
    assert recognise(spikes("_" * 80))[0].words == ()
    [answer] = recognise(spikes("_".join("WHAT|TIME|IS|IT|NOW")))
    assert answer.doubt
    assert np.mean([word.confidence for word in answer.words]) < 0.1
    with pytest.raises(UtteranceError, match="no sentence that is allowed fits it"):
        recognise(spikes("OPEN"))  # there are too few frames for the rest
    with pytest.raises(UtteranceError, match="too long for one sentence"):
        recognise(spikes("OPEN|" * 7000))


def test_a_recording_that_stops_within_a_word_keeps_the_words_before():
    recognise = recogniser(ENGLISH, words="one\nextraordinary\n")
    assert recognise(spikes("ONE|ONE|EXTRAOR"))[0].texts[:2] == ["one", "one"]
    assert recognise(spikes(""))[0].words == ()


def test_options_that_contradict_each_other_and_scores_that_are_no_numbers():
    with pytest.raises(OptionError, match="--lm and --words"):
        LanguageOptions(lm="a", words="b")
    with pytest.raises(OptionError, match="only --grammar and --words"):
        recogniser(ENGLISH, nbest=2)
    with pytest.raises(UtteranceError, match="no usable scores"):
        recogniser(ENGLISH)(spikes("AB") * np.nan)


def test_with_no_language_model_the_words_are_those_of_transformers(real_checkpoint, corpora):
    network = load_network(real_checkpoint)
    from transformers import Wav2Vec2CTCTokenizer

    tokenizer = Wav2Vec2CTCTokenizer.from_pretrained(real_checkpoint.folder)
    files = sorted((corpora / "an4/wav/an4_clstk/fash").glob("cen*"))[:2]
    heard = [network.logits(soundfile.read(path, dtype="int16")[0].astype("f4")) for path in files]
    recognise = CtcRecogniser(real_checkpoint, LanguageOptions())
    for logits in [*heard, *np.random.default_rng(0).normal(size=(20, 60, 32))]:  # with <s> and <unk> too
        expected = tokenizer.decode(logits.argmax(axis=1), output_word_offsets=True)
        [answer] = recognise(logits)
        assert answer.texts == expected.text.split() != []
        assert [word.start for word in answer.words] == [w["start_offset"] for w in expected.word_offsets]
