"""Dividing text into sentences."""

import textwrap

import pytest
from hypothesis import given
from hypothesis import strategies as st

from speechkit.language.text.segmentation import split_sentences


@pytest.mark.parametrize(
    "marked",
    [
        "It rained. |We left! |Did you? |Yes.",
        "Dr. Smith met J. R. Hartley, e.g. on Monday. |It cost 3.5 pounds.",
        "See No. 5 in the U.S. Army list. |He said no. |Then he left the U.S. |She stayed.",
        "He said, “Go.” |She went. |“Why?” he asked. |(Nobody knew.) |Good.",
        "Il dit : « Viens ! » |Elle vient . |Pourquoi ? |Parce que.",
        'He said " go . " |" Why ? " she asked .',
        "Well... maybe not... |Yes.",
        "hello there. |how are you? |fine.",
        "1. Open the door.\n|2. Close it.",
        "今日は晴れ。 |明日は雨。",
        "one two three\n|four five\r\n|six seven",
        "turn it on\n|turn it off\n|is it on?\n|yes",
        "Turn it on\n|Turn it off\n|Is it on?",
        "A title\n\n|and a line with no stop\n \n|Another.",
        "The rain fell all\nnight, and then\nit stopped. |We went to\nLondon.",
        "Chapter One\n|The rain fell on the\nroof.",
        "We saw Mr.\nSmith there.",
        "<s> Go on. </s>\n|<s> Stop. </s>",
    ],
)
def test_sentences_end_at_the_bars(marked):
    assert split_sentences(marked.replace("|", "")) == [sentence.split() for sentence in marked.split("|")]


@pytest.mark.parametrize("width", range(55, 100, 5))
def test_wrapping_prose_changes_no_sentence(width):
    prose = "Anna Maria Jones and Peter Paul Smith went from New York to San Francisco in May. " * 6
    assert split_sentences(textwrap.fill(prose, width)) == split_sentences(prose)


@given(st.lists(st.sampled_from([*'aB1.?"»)… \n\r\x1c\x85\u2029\xa0', "Dr."])).map("".join))
def test_every_token_is_kept_in_order(text):
    sentences = split_sentences(text)
    assert [token for sentence in sentences for token in sentence] == text.split()
    assert all(sentences)
