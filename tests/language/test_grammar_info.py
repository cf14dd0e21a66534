import math
from collections import Counter
from pathlib import Path

import pytest

from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.sentence_model import SentenceModel
from speechkit.language.cfg.task_entropy import measure_task

LEXICON = "a a\nb b i\nc 1.0 s i\nc 0.5 s i i i i\nd b i\n"
PHONES = {"a": 1, "b": 2, "c": 3, "d": 2}


@pytest.fixture
def info(tools):
    def info(text, *options):
        Path("g").write_text(text)
        Path("lexicon").write_text(LEXICON)
        return tools("grammar-info", *options, "g", "lexicon").out.splitlines()

    return info


@pytest.fixture
def model(tmp_path):
    def model(text):
        (tmp_path / "g").write_text(text)
        return SentenceModel(read_grammar(tmp_path / "g"))

    return model


def rows(lines):
    return {line[:18].strip(): line[18:] for line in lines}


def brute_force(model):
    """The probability of each sentence, from all leftmost derivations that are not too rare."""
    found, pending = Counter(), [((), (model.grammar.start,), 1.0)]
    while pending:
        words, rest, p = pending.pop()
        if not rest:
            found[words] += p
        elif isinstance(rest[0], str):
            pending.append(((*words, rest[0]), rest[1:], p))
        elif p > 1e-9:
            choices = zip(model.grammar.alternatives[rest[0]], model.probabilities[rest[0]], strict=True)
            pending += [(words, rule.body + rest[1:], p * q) for rule, q in choices]
    return found


@pytest.mark.parametrize(
    "text",
    [
        "<s> ::= <n> [d] | d d\n<n> ::= a | b | c",
        "<s> ::= [a] [a] (a b | b | a b)",
        "<s> ::= a+ b*",
        "<s> ::= /1/ a <s> b | /1/ b <t>\n<t> ::= /1/ c <s> <s> | /200/ d",
    ],
    ids=["finite", "ambiguous", "repeats", "centre"],
)
def test_entropy_and_lengths_match_brute_force(model, text):
    task, found = measure_task(model(text), PHONES), brute_force(model(text))
    entropy = -sum(p * math.log2(p) for p in found.values())
    phones = sum(p * PHONES[word] for words, p in found.items() for word in words)
    assert task.entropy == pytest.approx(entropy, rel=1e-3)
    assert task.words == pytest.approx(sum(p * len(words) for words, p in found.items()), rel=1e-3)
    assert task.phone_perplexity == pytest.approx(2 ** (entropy / phones), rel=1e-3)
    assert task.sentences == (len(found) if task.listed else math.inf)


def test_the_summary(info):
    assert rows(info("<s> ::= <w> <w>\n<w> ::= a | b | c | d\n<spare> ::= e")) == {
        "vocabulary": "4 words",
        "rules": "2, with 5 alternatives",
        "unused rules": "<spare>",
        "table states": "14, of which 9 lie between words",
        "conflicts": "0 shift-reduce, 0 reduce-reduce, 1 between homophones",
        "sentences": "16, or 4.00 bits",
        "mean length": "2.00 words, 4.00 phones",
        "task entropy": "4.00 bits",
        "phone perplexity": "2.00",
    }


def test_figures_say_when_they_are_bounds(info):
    many = rows(info("<s> ::= " + "<w> " * 15 + "\n<w> ::= a | b | c | d"))
    assert many["sentences"].startswith(f"{4**15}, or 30.00 bits (an upper bound")
    assert many["task entropy"].startswith("30.00 bits (an upper bound")
    loop = rows(info("<s> ::= a+"))
    assert loop["sentences"] == "infinite"
    assert loop["task entropy"].startswith("2.00 bits (an upper bound")


@pytest.mark.parametrize("weight", [1, 9])
def test_a_recursion_that_need_not_end_has_infinite_entropy_but_can_be_sampled(info, weight):
    text = f"<s> ::= /{weight}/ <s> <s> | /1/ a"
    summary = rows(info(text))
    assert (summary["task entropy"], summary["phone perplexity"]) == ("infinite", "undefined")
    assert len(info(text, "--sample", 5)) == 5


@pytest.mark.parametrize("text", ["<s> ::=", "<s> ::= <NULL>*"])
def test_the_empty_sentence_alone(info, text):
    assert rows(info(text))["task entropy"] == "0.00 bits"
    assert info(text, "--sample", 2) == ["", ""]


def test_unweighted_recursion_ends(model):
    assert measure_task(model("<s> ::= <s> a <s> | <s> b <s> | <s> <s> <s> | c"), PHONES).words < 10


def test_samples_spread_over_words_and_follow_the_seed(info):
    text = "<s> ::= <n> | d\n<n> ::= a | b | c"
    drawn = info(text, "--sample", 2000)
    assert Counter(drawn) == pytest.approx(dict.fromkeys("abcd", 500), abs=70)
    assert drawn[:50] == info(text, "--sample", 50) != info(text, "--sample", 50, "--seed", 1)


def test_samples_follow_weights_and_the_start(info):
    drawn = info("<s> ::= d\n<t> ::= /3/ a [b] | /1/ c", "--sample", 2000, "--start", "t")
    assert Counter(drawn) == pytest.approx({"a": 750, "a b": 750, "c": 500}, abs=70)


@pytest.mark.parametrize("options", [(), ("--sample", 1)])
def test_an_unknown_word_is_refused(tools, options):
    Path("g").write_bytes("<s> ::= A\n| 会議".encode("euc_jp"))
    Path("lexicon").write_text(LEXICON)
    message = tools.refuses("grammar-info", "--encoding", "euc_jp", *options, "g", "lexicon")
    assert "g, line 2: the word 会議 is not in lexicon;" in message
