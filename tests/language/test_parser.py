"""The LR parser against a chart parser that shares nothing with it."""

import itertools
import math
import random
import re
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.lr_table import build_table
from speechkit.language.cfg.parser import LrParser
from speechkit.runtime.errors import InputError

# Odd labels end a word. b and c are homophones, and c has a second, dearer way that starts as a does.
WAYS = {"a": [((2, 1), 0.0)], "b": [((3,), 0.0)], "c": [((3,), 0.0), ((2, 4, 3), 0.25)]}


def by_letter(word):
    return [((*(2 * ord(letter) for letter in word[:-1]), 2 * ord(word[-1]) + 1), 0.0)]


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    path = tmp_path_factory.mktemp("grammars") / "grammar"

    def compiled(text, spell=by_letter):
        path.write_text(text, encoding="utf-8")
        return LrParser(build_table(read_grammar(path), spell, "the lexicon"))

    return compiled


def after(parser, paths, word, spell):
    """Take `{stack: (cost, steps)}` through one word."""
    reached = {}
    for labels, _ in spell(word):
        now = [(stack, *path) for stack, path in paths.items()]
        for place, label in enumerate(labels, start=1):
            now = [
                (move.stack, cost + move.cost, steps + move.reductions)
                for stack, cost, steps in now
                for move in parser.predict_phones(stack)
                if (move.label, move.word) == (label, word if place == len(labels) else None)
            ]
        for stack, cost, steps in now:
            if stack not in reached or cost < reached[stack][0]:
                reached[stack] = cost, steps
    return reached


def stacks(parser, words, spell=by_letter):
    paths = {parser.start: (0.0, ())}
    for word in words:
        paths = after(parser, paths, word, spell)
    return paths


def parse(parser, words, spell=by_letter):
    """The least cost and its tree, or None."""
    ends = [(path, parser.sentence_end(stack)) for stack, path in stacks(parser, words, spell).items()]
    return min(
        ((c + end.cost, parser.parse_tree(steps + end.reductions)) for (c, steps), end in ends if end),
        default=None,
    )


def chart_cost(rules, words):
    """CYK for rules of any length: lower the cost of each span until nothing changes."""
    best = {(word, i, i + 1): 0.0 for i, word in enumerate(words)}
    for length in range(len(words) + 1):
        for first in range(len(words) - length + 1):
            last, changed = first + length, True
            while changed:
                changed = False
                for head, body, cost in rules:
                    ends = [(first, cost)]
                    for symbol in body:
                        ends = [
                            (j, paid + best[symbol, i, j])
                            for i, paid in ends
                            for j in range(i, last + 1)
                            if (symbol, i, j) in best
                        ]
                    least = min((paid for end, paid in ends if end == last), default=math.inf)
                    if least < best.get((head, first, last), math.inf):
                        best[head, first, last], changed = least, True
    return best.get(("S", 0, len(words)))


def tree_cost(rules, tree):
    """Fails if a node is no rule. Gives the cost and the words."""
    nodes, total, words = [[]], 0.0, []
    for token in re.findall(r"\(\w|\)|\w", tree):
        if token == ")":
            head, *body = nodes.pop()
            total += min(cost for *rule, cost in rules if rule == [head, "".join(body)])
            nodes[-1].append(head)
        elif token.startswith("("):
            nodes.append([token[1]])
        else:
            nodes[-1].append(token)
            words.append(token)
    assert nodes == [["S"]]
    return total, tuple(words)


def random_rules(rng):
    heads = "SABC"[: rng.randint(1, 4)]
    rules, lines = [], []
    for head in heads:
        lengths = rng.choices([0, 1, 2, 3, 5], [3, 3, 4, 3, 1], k=rng.randint(1, 4))
        bodies = ["".join(rng.choices(heads * 2 + "abc", k=length)) for length in lengths]
        weights = [rng.randint(1, 4) for _ in bodies]
        for body, weight in zip(bodies, weights, strict=True):
            rules.append((head, body, math.log(max(weights) / weight)))
            lines.append(f"<{head}> ::= /{weight}/ " + " ".join(f"<{s}>" if s in heads else s for s in body))
    return rules, "\n".join(lines)


def is_faulty(rules):
    def closure(holds):
        found = set()
        while more := {head for head, body, _ in rules if all(holds(s, found) for s in body)} - found:
            found |= more
        return found

    heads = {head for head, *_ in rules}
    empty = closure(lambda symbol, found: symbol in found)
    alone = {
        (h, s) for h, body, _ in rules for i, s in enumerate(body) if {*body[:i], *body[i + 1 :]} <= empty
    }
    for _ in heads:
        alone |= {(a, d) for a, b in alone for c, d in alone if b == c}
    return closure(lambda s, found: s in found or s.islower()) != heads or any(a == b for a, b in alone)


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_it_accepts_what_a_chart_parser_does_and_gives_the_cheapest_tree(compiled, seed):
    rng = random.Random(seed)
    rules, text = random_rules(rng)
    while is_faulty(rules):
        with pytest.raises(InputError, match=r"unproductive|cycle"):
            compiled(text)
        rules, text = random_rules(rng)
    parser = compiled(text, WAYS.get)
    sentences = [words for length in range(4) for words in itertools.product("abc", repeat=length)]
    for words in [*sentences, *(tuple(rng.choices("abc", k=rng.randint(4, 6))) for _ in range(6))]:
        expected, found = chart_cost(rules, words), parse(parser, words, WAYS.get)
        assert (found is None) == (expected is None), (text, words)
        if found:
            assert found[0] == pytest.approx(expected)
            assert tree_cost(rules, found[1]) == (pytest.approx(expected), words)


def random_expression(rng, depth):
    """The same language for a grammar and for `re`."""
    if not depth or rng.random() < 0.15:
        return rng.choice([("a", "a"), ("b", "b"), ("a", "a"), ("<NULL>", "")])
    (x, p), (y, q) = random_expression(rng, depth - 1), random_expression(rng, depth - 1)
    return rng.choice(
        [
            (f"{x} {y}", p + q),
            (f"({x} | {y})", f"(?:{p}|{q})"),
            (f"[{x}] {y}", f"(?:{p})?{q}"),
            (f"({x})*", f"(?:{p})*"),
            (f"({x})+", f"(?:{p})+"),
        ]
    )


@settings(max_examples=80)
@given(st.integers(0, 2**32))
def test_brackets_and_repeats_match_as_regular_expressions_do_in_both_formats(compiled, seed):
    text, pattern = random_expression(random.Random(seed), 3)
    for parser in compiled(f"<s> ::= {text}"), compiled(f"#JSGF V1.0;\ngrammar g;\npublic <s> = {text};"):
        for words in (words for length in range(5) for words in itertools.product("ab", repeat=length)):
            expected = (0, f"({' '.join(['s', *words])})") if re.fullmatch(pattern, "".join(words)) else None
            assert parse(parser, words) == expected


@pytest.mark.parametrize(
    ("text", "words", "tree"),
    [
        ("<s> ::= <s> a | b", "baa", "(s (s (s b) a) a)"),
        ("<s> ::= a <s> |", "aa", "(s a (s a (s)))"),
        ("<s> ::= a <s> b | c", "aacbb", "(s a (s a (s c) b) b)"),
        ("<s> ::= <e> <s> a | b\n<e> ::=", "baa", "(s (e) (s (e) (s b) a) a)"),
        ("<s> ::= <e> <e>\n<e> ::= | a", "", "(s (e) (e))"),
        ('<noun phrase> ::= "("', "(", '("noun phrase" "(")'),
    ],
    ids=["left", "right", "centre", "hidden left", "empty", "quoted"],
)
def test_trees_have_the_users_rules(compiled, text, words, tree):
    assert parse(compiled(text), words) == (0, tree)


def test_a_move_pays_for_its_pronunciation_and_names_each_homophone(compiled):
    parser = compiled("<s> ::= b | c", WAYS.get)
    assert [move[:3] for move in parser.predict_phones(parser.start)] == [
        (2, None, 0),
        (3, "b", 0),
        (3, "c", 0),
    ]
    assert parse(parser, "c", lambda word: WAYS[word][1:]) == (0.25, "(s c)")
    assert parser.table.conflicts == (0, 0, 1)


def test_no_phone_is_predicted_that_leads_nowhere(compiled):
    parser = compiled("<s> ::= a <e> | b <VOID> | /* off */ (/0/ c | /1/ a)\n<e> ::=")
    assert {move.word for move in parser.predict_phones(parser.start)} == {"a"}
    assert all(
        parser.sentence_end(stack) and not parser.predict_phones(stack) for stack in stacks(parser, "a")
    )


def test_words_of_one_class_and_turns_of_a_loop_reach_one_stack(compiled):
    parser = compiled("<s> ::= <noun>+ ni\n<noun> ::= kaigi | kai | hon")
    assert len({tuple(stacks(parser, words)) for words in (["kaigi"], ["hon"], ["kai", "hon"] * 20)}) == 1
    assert len(parser) < 25


def test_the_order_of_moves_does_not_depend_on_earlier_questions(compiled):
    text = "<s> ::= <s> <s> | <s> a <s> | a | b <s> | b"
    fresh, used = compiled(text), compiled(text)
    stacks(used, "bbabba")

    def listing(parser):
        return [
            [m._replace(stack=0) for m in parser.predict_phones(stack)] for stack in stacks(parser, "abab")
        ]

    assert listing(fresh) == listing(used)


@pytest.mark.parametrize(
    "text",
    [
        "<s> ::= " + "(" * 3000 + "a" + ")" * 3000,
        "<s> ::= " + "[" * 3000 + "a" + "]" * 3000,
        "".join(f"<r{n}> ::= <r{n + 1}>\n" for n in range(3000)) + "<r3000> ::= a",
        "<s> ::= " + "[a] " * 60,
    ],
    ids=["round", "square", "chain", "optional"],
)
def test_deep_and_long_rules_work(compiled, text):
    assert " a)" in parse(compiled(text), "a")[1]


def test_twenty_thousand_words_compile_in_seconds(compiled):
    rng = random.Random(0)
    words = ["".join(rng.choices("abcdefghijklmnopqrst", k=rng.randint(3, 8))) for _ in range(20_000)]
    began = time.process_time()
    parser = compiled("<s> ::= <w>+ [ni]\n<w> ::= " + "\n| ".join(words))
    assert time.process_time() - began < 10
    assert parse(parser, words[:2]) == (0, f"(s (w {words[0]}) (w {words[1]}))")


def test_a_table_that_explodes_is_given_up(compiled, monkeypatch):
    monkeypatch.setattr("speechkit.runtime.limits.LR_EFFORT", 100_000)
    size = range(20)  # a state must remember which of the words it has seen
    lines = [
        f"<s> ::= <r{i}>\n<r{i}> ::= end" + "".join(f" | w{j} <r{i}>" for j in size if j != i) for i in size
    ]
    with pytest.raises(InputError, match="the LR table is too large"):
        compiled("\n".join(lines))
