"""Each stated limit lets in what just fits, and refuses more in one line."""

import gzip
import io
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.graph import compiler
from speechkit.io.kaldi.warps import read_warps
from speechkit.io.text.files import read_table, read_text, read_utt2spk
from speechkit.io.text.nbest import read_nbest
from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError
from tests import toy


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.mark.parametrize("ending", ["", "\n", "\r\nu3 c\r\n", "\ru3 c"])
def test_the_length_of_a_line(path, monkeypatch, ending):
    monkeypatch.setattr(limits, "LINE", 100)
    path.write_bytes(f"u1 a\nu2 {'語' * 97}{ending}".encode())
    assert len(read_table(path)["u2"]) == 97
    path.write_bytes(f"u1 a\nu2 {'語' * 98}{ending}".encode())
    with pytest.raises(InputError, match="file, line 2: over the limit of 100 characters"):
        read_table(path)


def test_a_huge_line_is_refused_before_its_end(monkeypatch):
    monkeypatch.setattr(limits, "LINE", 100)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream := io.BytesIO(b"a" * (8 << 20))))
    with pytest.raises(InputError, match="standard input, line 1: over the limit"):
        read_text("-")
    assert stream.tell() < 4 << 20


@pytest.mark.parametrize(
    ("read", "line"),
    [(read_table, "{} a"), (read_utt2spk, "u {}"), (read_warps, "{} 1"), (read_nbest, "{} 1 0 a")],
)
def test_the_length_of_a_key_is_in_bytes(path, read, line):
    key = "é" * (limits.KEY // 2)
    path.write_text(line.format(key), "utf-8")
    assert key in str(read(path))
    path.write_text(line.format(key + "a"), "utf-8")
    with pytest.raises(InputError, match=r"file, .*line.*é\.\.\. is over the limit of 1,024 bytes"):
        read(path)


def test_the_expansion_of_gzip(path, monkeypatch):
    repetitive, ordinary = "a b\n" * (1 << 20), "".join(f"u{n} a\n" for n in range(5000))
    path.write_bytes(zipped := gzip.compress(repetitive.encode()))
    assert read_text(path) == repetitive
    monkeypatch.setattr(limits, "GZIP_FREE", 1000)
    path.write_bytes(zipped[:-4])  # which it must not read far enough to notice
    with pytest.raises(InputError, match=r"file expands beyond the limit of 200 times.*gunzip"):
        read_text(path)
    path.write_bytes(gzip.compress(ordinary.encode()) * 2)
    assert read_text(path) == ordinary * 2


@pytest.mark.parametrize("form", ["\n<s> ::= {}", "#JSGF V1.0;\npublic <s> = {};"])
def test_the_nesting_of_a_grammar(path, form):
    deepest = "(" * limits.NESTING + "a" + ")" * limits.NESTING
    path.write_text(form.format(deepest))
    assert list(read_grammar(path).word_lines) == ["a"]
    path.write_text(form.format(f"[{deepest}]"))
    with pytest.raises(InputError, match="file, line 2: brackets nest deeper than the limit of 10,000"):
        read_grammar(path)


def test_the_size_of_a_graph(tools, system, monkeypatch):
    line = ("make-graph", "--from=list", "model.h5", "lexicon", "lexicon", "new.h5")
    phones = sum(len(phones.split()) for phones in toy.LEXICON.values())
    monkeypatch.setattr(limits, "GRAPH_ARCS", phones)
    assert f"over the limit of {phones}; prune" in tools.refuses(*line)
    monkeypatch.setattr(limits, "GRAPH_ARCS", phones - 1)
    monkeypatch.delattr(compiler, "compose")
    assert f"the graph of lexicon needs {phones} arcs" in tools.refuses(*line)


@pytest.mark.parametrize(("rate", "said"), [(736_897, "too odd a rate"), (800_000, "claims a sample rate")])
def test_sample_rates(tools, rate, said):
    for name, hertz in {"odd": rate, "high": 192_000}.items():
        soundfile.write(f"{name}.wav", np.zeros(hertz // 20), hertz)
    toy.write_lines("wav.scp", {"odd": "odd.wav", "high": "high.wav"})
    assert said in tools("compute-mfcc", "--max-failed=50", "wav.scp", "out.h5").err
    assert list(toy.read_arrays("out.h5")) == ["high"]


def test_the_manual_states_each_limit():
    rows = Path(toy.ROOT, "docs/reference/limits.md").read_text("utf-8").splitlines()
    for name, value in vars(limits).items():
        if name.isupper():
            (row,) = (row for row in rows if row.endswith(f"| `{name}` |"))
            most = value[-1] if isinstance(value, range) else value
            assert any(
                form in row for form in (f"{most:,}", f"{most / 2**20:g} MiB", f"{most / 2**30:g} GiB")
            )
