from itertools import product

from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.lexicon.spelling import (
    grapheme_lexicon,
    restricted_to_words,
    with_compounds,
    words_and_parts,
)


def sounds(lexicon, word):
    return {" ".join(way.phones) for way in lexicon.pronunciations.get(lexicon.find(word), ())}


def test_letters_stand_for_phones():
    expected = {"Don't!": "d o n t", "ɛ̃ŋ": "ɛ̃ ŋ", "Maße": "m a ß e", "Masse,": "m a s s e"}
    lexicon = grapheme_lexicon([*expected, "B52", "[noise]", "—"])
    assert {word: sounds(lexicon, word) for word in expected} == {w: {own} for w, own in expected.items()}
    assert not any(sounds(lexicon, word) for word in ("B52", "[noise]", "—"))


def test_reading_only_some_words_changes_none_of_their_sounds(tmp_path):
    filler = "".join(f"{''.join(word)} x\n" for word in product("jkq", repeat=5))
    entries = "WELL w e l\nWORN w o n\nWORN(2) w o r n\n'TIS t i z\nA.M. e m\nSTRASSE s\nUS u s\nus a s\n"
    path = tmp_path / "lexicon"
    path.write_text(filler + entries, "utf-8")
    expected = {
        '"Well-worn,"': {"w e l w o n", "w e l w o r n"},
        "’tis": {"t i z"},
        "a.m.": {"e m"},
        "Straße": {"s"},
        "Us": set(),
        "well-made": set(),
    }
    whole, some = read_lexicon(path), read_lexicon(path, words_and_parts(expected))
    assert len(some.pronunciations) < len(whole.pronunciations) / 2
    for lexicon in (whole, some, restricted_to_words(whole, expected)):
        assert {word: sounds(with_compounds(lexicon, expected), word) for word in expected} == expected
