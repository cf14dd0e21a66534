import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.lr_table import build_table
from speechkit.runtime.errors import InputError

HEADER = "#JSGF V1.0;\ngrammar com.acme.g;\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("grammars") / "g"

    def read(text, start=None, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_grammar(path, start)

    return read


def language(grammar, symbol=None):
    """The cost of each sentence of a finite, unambiguous grammar."""
    if isinstance(symbol, str):
        return {symbol: 0}
    found = {}
    for rule in grammar.alternatives[grammar.start if symbol is None else symbol]:
        starts = {"": rule.cost}
        for part in rule.body:
            starts = {
                f"{a} {b}".strip(): p + q
                for a, p in starts.items()
                for b, q in language(grammar, part).items()
            }
        found |= starts
    return found


@pytest.mark.parametrize(
    "text",
    [
        "<s> ::= <n> <p>\n<n> ::= /4/ 会議 | /1/ new york\n<p> ::= | ni",
        "# note\r\n<s>::=<n>\\\r\n[ni] // note\r\n\r\n<n> ::= /.8/ '会議' # note\r\n  | /.2/ \"new york\";",
        '<s> ::=\n<a noun> ("" |\nni)\n<a  noun> ::= /4/ 会議\n<a noun> ::= /1/ new york',
        HEADER + "public <s> = <n> [ni];\n<n> = /4/ 会議 | /1/ new york;",
        '#JSGF v1.0 UTF-8 ja;grammar com.acme.g;/** a; \n */ <n> = /8f/ 会議 {a \\} ;\n} | /2e0/ "new york"\n'
        "| /0/ never; // <s> = x;\npublic <s> = <g.n> <NULL> | <com.acme.g.n> ni {x} {y} | no <VOID>;",
        "// no header\npublic <a> = <n>; public <b> = <n> ni; <n> = (/4/ 会議 | /1/ new york); <c> = unused;",
    ],
)
def test_each_way_to_write_a_grammar_reads_alike(read, text):
    grammar, dear = read(text), math.log(4)
    assert language(grammar) == pytest.approx(
        {"会議": 0, "会議 ni": 0, "new york": dear, "new york ni": dear}
    )
    assert set(grammar.word_lines) == {"会議", "new", "york", "ni"}


def test_words_may_hold_marks(read):
    grammar = read(r"""<s> ::= "<unk>" C# o'clock 'em and/or k: "a\"\\" '|'""")
    assert list(grammar.word_lines) == ["<unk>", "C#", "o'clock", "'em", "and/or", "k:", 'a"\\', "|"]


@pytest.mark.parametrize("text", ["<s> ::= a <t>\n<t> ::= b", HEADER + "public <s> = a <t>; <t> = b;"])
def test_start_names_the_top_rule(read, text):
    assert language(read(text, "t")) == language(read(text, "<t>")) == {"b": 0}
    assert read(text, "t").unused == ["s"]
    with pytest.raises(InputError, match="has no rule <u> to start at; name one of s, t"):
        read(text, "u")


@pytest.mark.parametrize(
    ("declared", "encoding"),
    [("SJIS", "shift_jis"), ("EUC-JP", "euc_jp"), ("JIS", "iso2022_jp"), ("SJIS", "utf-8"), ("X", "utf-16")],
)
def test_the_header_names_the_encoding(read, declared, encoding):
    assert language(read(f"#JSGF V1.0 {declared} ja;\npublic <s> = 会議;", None, encoding)) == {"会議": 0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "g holds no rules"),
        (HEADER, "g holds no rules"),
        ("\nhello", "line 2: syntax error: a rule should start here"),
        ("<s> ::= a\nt ::= b", "line 2: syntax error: a rule should start here"),
        ("<s> ::= a\n<t> = b", "line 2: syntax error: = is out of place"),
        ("<s> ::= a\nb", "line 2: syntax error: start the line with"),
        ("<s> ::=\n| a\n| b", "line 2: syntax error: nothing comes before |"),
        ("<s> ::= a\n| (b\n| c", "line 2: syntax error: ( is not closed"),
        ("<s> ::= (a]", "line 1: syntax error: ] is out of place"),
        ("<s> ::= * a", "line 1: syntax error: * is out of place"),
        ("<s> ::= <t", "line 1: syntax error: a rule name is not closed"),
        ('<s> ::= "a', "line 1: syntax error: a quoted word is not closed"),
        ("<s> ::= a\n/* b", "line 2: syntax error: a comment is not closed"),
        ("<s> ::= { a }", "line 1: syntax error: for a repeat"),
        ("<s> ::= /-1/ a", "line 1: syntax error: /-1/ is not a weight"),
        ("<s> ::= /0,5/ a", "line 1: syntax error: /0,5/ is not a weight"),
        ("<s> ::= a /2/", "line 1: syntax error: /2/ is out of place"),
        ("<s> ::= /2/ a\n| b", "line 2: syntax error: this alternative has no weight"),
        ("<NULL> ::= a", "line 1: syntax error: <NULL> is built in"),
        ("<s> ::= a\n\n| <t>", "line 3: <t> is undefined"),
        ("<s> ::= <t>\n<t> ::= a (<t> | b <t>)", "line 2: <t> is unproductive"),
        ("<s> ::= a\n| <s>", "line 2: a cycle, as <s> derives itself with"),
        ("<s> ::= a | <t> [b]\n<t> ::= b | <s>+", "a cycle, as <"),
        ("<s> ::= a <VOID> | <VOID>", "line 1: there is no sentence"),
        (
            "".join(f"<{n}> ::= <{n + 1}> <{n + 1}>\n" for n in range(60)) + "<60> ::=",
            "more than 200,000 nodes",
        ),
        ("#JSGF;\npublic <s> = a;", "line 1: syntax error: write the header"),
        (HEADER + "public <s> = a\n<t> = b;", "line 4: syntax error: = is out of place; end the rule before"),
        (HEADER + "public <s> = a", "line 3: syntax error: the last rule is not closed"),
        (HEADER + "public <s> = a | ;", "line 3: syntax error: nothing comes before ;"),
        (HEADER + "public <s> = a {b;", "line 3: syntax error: a tag is not closed"),
        (HEADER + "public <s> = a;\n<s> = b;", "line 4: <s> is defined twice, first on line 3"),
        (HEADER + "import <other.*>;", "line 3: found no grammar other"),
        (HEADER + "public <s> = <other.s>;", "line 3: <other.s> is undefined"),
        (HEADER + "<s> = a;", "has no public rule"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_fault_gets_its_line_and_cause(read, text, message):
    with pytest.raises(InputError) as fault:
        read(text)
    assert message in str(fault.value)
    assert Path(str(fault.value).split()[0].rstrip(",")).name == "g"


def test_a_word_that_the_lexicon_lacks_gets_its_line(read):
    with pytest.raises(InputError, match=r"line 2: the word b is not in my lexicon \(nor .* c\)"):
        build_table(read("<s> ::= a\n| b c"), lambda word: [((1,), 0.0)] * (word == "a"), "my lexicon")


PIECES = [*"ab|||()[]*+;=\n\\\"'{}/<#", "<s>", "<t>", "\n<t> ::=", "::=", "/2/", "/0/", "<VOID>", "public"]


@settings(max_examples=300)
@given(
    st.sampled_from(["", "<s> ::=", HEADER + "public <s> ="]), st.lists(st.sampled_from(PIECES), max_size=9)
)
def test_any_text_compiles_or_is_refused_in_one_line(read, opening, pieces):
    try:
        build_table(read(" ".join([opening, *pieces])), lambda word: [((1,), 0.0)], "the lexicon")
    except InputError as fault:
        assert "\n" not in str(fault)
