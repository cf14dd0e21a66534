"""The shared recipe functions that filter tables and read options."""

import subprocess
from pathlib import Path

import pytest


@pytest.fixture
def bash(recipes):
    def bash(script, text=""):
        command = ["bash", "-c", f'source "$1"; {script}', "toy/run.sh", recipes.root / "recipes/common.sh"]
        done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
        return done.stdout if done.returncode == 0 else done.stderr

    Path("toy").mkdir()
    Path("table").write_text("b two  words\nx ex\n")
    Path("empty").touch()
    return bash


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("keep_listed table", "b y\nb z\n"),
        ("keep_listed table 2", "c x\n"),
        ("keep_listed empty", ""),
        ("drop_listed table", "c x\n"),
        ("look_up table", "c x \nb y two  words\nb z two  words\n"),
        ("first_of_each", "c x\nb y\n"),
        ("every_nth 1", "c x\nb y\nb z\n"),
        ("every_nth 2 1", "c x\nb z\n"),
        ("for_each_key '1-& &'", "1-c c\n1-b b\n1-b b\n"),
    ],
)
def test_filters_keep_the_order_of_lines(bash, command, expected):
    assert bash(command, "c x\nb y\nb z\n") == expected


def test_a_grammar_has_each_headword_once(bash):
    Path("lexicon").write_bytes(b';;; comment\r\nA\tAH\r\nA(2) EY\r\n\r\n "B\\ B IY\r\n')
    assert bash("word_grammar '<word>' lexicon").splitlines() == [
        "<sentence> ::= <word>",
        '<word> ::= "A"',
        r'<word> ::= "\"B\\"',
    ]


def test_options_set_the_callers_variables(bash):
    function = 'f() { local a_b=1 flag=false rest; read_options "$@"; echo "$a_b,$flag,${rest[*]-}"; }; f'
    assert bash(function) == "1,false,\n"
    assert bash(f"{function} --flag --a-b '--x y' -- --other z") == "--x y,true,--other z\n"
    assert "f has no option --other" in bash(f"{function} --other z")
