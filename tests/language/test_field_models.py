"""Language models and grammars as other toolkits write them: compressed, with odd spaces, or with imports."""

import bz2
import gzip
import lzma
import os
from pathlib import Path

import pytest

from speechkit.io.text.files import read_table, read_text, write_text
from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.ngram.arpa import read_arpa
from speechkit.runtime.errors import InputError

ARPA = """\\data\\
ngram 1=4
ngram 2=1

\\1-grams:
-99\t<s>\t-0.5
-1\t</s>
-0.25\t{0}\t-0.125
-0.75\t{1}

\\2-grams:
-0.0625\t{0} {1}

\\end\\
"""


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("suffix", "codec"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
def test_compressed_text_is_written_by_its_name_and_read_by_its_content(suffix, codec):
    with write_text(f"lm{suffix}") as out:
        out.write(ARPA.format("a", "b"))
    packed = Path(f"lm{suffix}").read_bytes()
    assert codec.decompress(packed).decode() == ARPA.format("a", "b")
    Path("lm").write_bytes(packed)
    assert read_arpa("lm").log10_sentence(["a", "b"]) == -1.8125
    for damaged in (packed[:-9], packed[:30] + bytes(9) + packed[39:]):
        Path("lm").write_bytes(damaged)
        with pytest.raises(InputError, match="damaged or incomplete"):
            read_arpa("lm")


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"{\\rtf1\\ansi hello}", "RTF"), (b"PK\3\4\0", "Word or Excel"), (b"mmap lm http://k\0", "KenLM")],
)
def test_a_container_of_text_is_named(start, name):
    Path("text").write_bytes(start)
    with pytest.raises(InputError, match=name):
        read_text("text")


@pytest.mark.parametrize("word", ["10\u00a0000", "new\u202fyork", "\u3000", "a\u3000", "a\u2028b", "a\x85b"])
def test_only_ascii_spaces_part_the_words_of_an_arpa_file(word):
    for words in ((word, "b"), ("b", word)):
        Path("lm").write_text(ARPA.format(*words), encoding="utf-8")
        assert read_arpa("lm").log10_sentence(words) == -1.8125


@pytest.mark.parametrize("replaced", [" ", "\t", " \t"])
def test_an_editors_no_break_spaces_still_part_fields(replaced):
    Path("lm").write_text(
        ARPA.format("a", "b").translate(dict.fromkeys(map(ord, replaced), "\u00a0")), "utf-8"
    )
    assert read_arpa("lm").log10_sentence(["a", "b"]) == -1.8125


def test_only_an_ascii_space_ends_the_key_of_a_path():
    Path("wav.scp").write_text("会議\u30001 会議\u30001.wav\nb\u00a0b.wav\n", encoding="utf-8")
    assert read_table("wav.scp", normalise=False) == {"会議\u30001": "会議\u30001.wav", "b": "b.wav"}


def grammar(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(f"#JSGF V1.0;\n{text}\n")
    return path


def sentences(path, longest=3):
    """Every sentence of at most so many words, by expanding the rules until nothing is new."""
    parsed, known = read_grammar(path), {}
    for _ in range(20):
        for rule in parsed.rules:
            starts = {()}
            for symbol in rule.body:
                ends = known.get(symbol, ()) if isinstance(symbol, int) else [(symbol,)]
                starts = {a + b for a in starts for b in ends if len(a + b) <= longest}
            known.setdefault(rule.head, set()).update(starts)
    return {" ".join(words) for words in known[parsed.start]}


@pytest.mark.parametrize("place", ["com/acme/size.gram", "com.acme.size.gram", "size.jsgf"])
@pytest.mark.parametrize(
    ("imports", "reference"),
    [
        ("import <com.acme.size.any>;", "any"),
        ("import <com.acme.size.*>;", "size.any"),
        ("import <com.acme.size.*>; import <com.acme.size.any>;", "com.acme.size.any"),
        ("", "com.acme.size.any"),
    ],
)
def test_an_imported_rule_keeps_its_own_private_rules(place, imports, reference):
    grammar(
        place, "grammar com.acme.size; public <any> = big | <inner>; <inner> = small; public <unused> = no;"
    )
    main = grammar(
        "main.gram", f"grammar main; {imports} public <top> = <{reference}> <inner>; <inner> = tea;"
    )
    assert sentences(main) == {"big tea", "small tea"}


def test_grammars_may_import_each_other_and_a_local_rule_goes_first(monkeypatch):
    grammar("lib/b.gram", "grammar b; import <p.a.*>; public <more> = and <top>; public <thing> = wrong;")
    main = grammar("p/a.gram", "grammar p.a; import <b.*>; public <top> = <thing> [<more>]; <thing> = x;")
    monkeypatch.setenv("JSGF_PATH", f"{Path('lib').absolute()}{os.pathsep}{Path.cwd()}")
    assert sentences(main) == {"x", "x and x"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("import <lost.x>; public <t> = a;", "main.gram, line 2: found no grammar lost"),
        ("import <../b.x>; public <t> = a;", "found no grammar"),
        ("import <b.hidden>; public <t> = a;", "b.gram has no public rule <hidden>"),
        ("import <b.*>; public <t> = <hidden>;", "<hidden> is undefined"),
        ("import <b.*>; import <c.*>; public <t> = <x>;", "could be that of b or c"),
        ("import <broken.*>; public <t> = a;", "broken.gram, line 2: syntax error"),
        ("import <b>; public <t> = a;", "write an import as"),
    ],
)
def test_a_faulty_import_is_named(text, message):
    for name in "bc":
        grammar(f"{name}.gram", f"grammar {name}; public <x> = {name}; <hidden> = no;")
    grammar("broken.gram", "grammar broken; public <x> = (a;")
    with pytest.raises(InputError, match=message):
        read_grammar(grammar("main.gram", text))


def test_rules_may_lead_to_each_other_with_no_word():
    text = "public <t> = <x> then <y>; <x> = a | <y>; <y> = b | <x>;"
    assert sentences(grammar("main.gram", text)) == {f"{a} then {b}" for a in "ab" for b in "ab"}
