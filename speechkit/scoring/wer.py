"""Word errors of a set of hypotheses: which utterances count, and which words are the same."""

import logging
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.io.atomic import Location
from speechkit.io.specifiers import text_path
from speechkit.io.text.files import RepeatedKeyError, input_name, read_ids, read_text
from speechkit.io.text.speakers import Speakers
from speechkit.io.text.transcripts import read_transcripts
from speechkit.language.lexicon.dictionary import without_punctuation
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.options import Options, flag, option
from speechkit.scoring.edits import ErrorCounts, Pair, align_words, count_edits
from speechkit.scoring.significance import PairedTest, paired_test

log = logging.getLogger(__name__)

_NOTABLE_SHARE = 0.1  # of the errors
_NO_IDS = "start each with one or give compute-wer --plain"
# Thai, Lao, Tibetan, Burmese, Khmer, kana and Chinese characters, whose words have no spaces between them.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uff66-\uff9f]")
_LONGEST_MEAN_WORD = 5  # such characters


@dataclass(frozen=True, kw_only=True)
class WerOptions(Options):
    """Which utterances are scored, and which words count as the same."""

    mode: str = option(
        "all",
        "An utterance that HYP lacks is scored as empty (all), left out (present), or refused (strict).",
        choices=("all", "present", "strict"),
    )
    sclite: bool = option(
        False,
        "Count as NIST's sclite does: a substitution costs 4, an insertion or deletion 3, "
        "and letter case is ignored.",
    )
    ignore_case: bool = option(False, "Compare words in lower case.")
    ignore_punctuation: bool = option(False, "Drop punctuation from both ends of each word.")
    characters: bool = option(
        False, "Count characters and ignore spaces, which gives the character error rate (CER)."
    )
    plain: bool = option(False, "Lines have no utterance ids, and are paired by their numbers.")


@dataclass(frozen=True)
class WordStrings:
    """The words of each utterance, and the name of their file for messages."""

    words: Mapping[str, Sequence[str]]
    name: str

    @classmethod
    def read(cls, source: Location, *, plain: bool = False) -> Self:
        """Read a file of lines `utterance word word ...`. With `plain`, a line's number is its id."""
        name = input_name(text_path(source))
        if plain:
            lines = read_text(text_path(source)).removesuffix("\n").split("\n")
            return cls({str(number): line.split() for number, line in enumerate(lines, start=1)}, name)
        try:
            words = read_transcripts(source)
        except RepeatedKeyError as fault:
            raise InputError(f"{fault}, or if the lines have no ids, {_NO_IDS}") from None
        if not words:
            raise InputError(f"{name} holds no utterances; check the step that made it")
        ends = {line[-1] for line in words.values() if line and re.fullmatch(r"\(.+\)", line[-1])}
        if len(ends) == len(words) > 1:
            raise InputError(
                f"{name} has its utterance ids last, in brackets, as sclite does; put each first on its line"
            )
        return cls(words, name)

    def subset(self, keys: Collection[str] | None) -> Self:
        """The utterances among `keys`, or all of them if `keys` is None."""
        if keys is None:
            return self
        return replace(self, words={key: words for key, words in self.words.items() if key in keys})


def read_utt_list(source: str | None, reference: WordStrings) -> set[str] | None:
    """The utterances of the reference that the first column of a file names, or None without a file."""
    if source is None:
        return None
    listed, name = read_ids(source, reference.words), input_name(source)
    if listed.isdisjoint(reference.words):
        raise InputError(f"{name} lists no utterance of {reference.name}; start each line with an id from it")
    if unknown := sorted(listed - reference.words.keys()):
        log.warning(
            f"{reference.name} lacks {len(unknown)} of the utterances in {name} "
            f"({first_few(unknown)}); they are not scored"
        )
    return listed & reference.words.keys()


@dataclass(frozen=True)
class AlignedHypotheses:
    """Each hypothesis aligned with its reference, and the counts that follow from that."""

    alignments: dict[str, list[Pair]]  # in sorted order of the keys
    absent: int  # utterances of the reference that had no hypothesis
    originals: Mapping[str, str] = field(
        default_factory=dict
    )  # utt2uniq; an unlisted utterance is an original

    @cached_property
    def counts(self) -> dict[str, ErrorCounts]:
        return {key: count_edits(pairs) for key, pairs in self.alignments.items()}

    @cached_property
    def total(self) -> ErrorCounts:
        return sum(self.counts.values(), ErrorCounts())

    @cached_property
    def independent(self) -> list[ErrorCounts]:
        """The counts of each original utterance, over all its versions."""
        sums: dict[str, ErrorCounts] = {}
        for key, counts in self.counts.items():
            original = self.originals.get(key, key)
            sums[original] = sums.get(original, ErrorCounts()) + counts
        return list(sums.values())

    def errors(self) -> Array:
        """(originals,) The word errors of each original utterance."""
        return np.array([counts.errors for counts in self.independent])

    def words(self) -> Array:
        """(originals,) The reference words of each original utterance."""
        return np.array([counts.words for counts in self.independent])

    def part(self, keys: Iterable[str]) -> "AlignedHypotheses":
        """The score of just the utterances in `keys`. Its count of absent hypotheses is 0."""
        return AlignedHypotheses(
            {key: self.alignments[key] for key in sorted(self.alignments.keys() & keys)}, 0, self.originals
        )

    def by_speaker(self, speakers: Speakers) -> dict[str, ErrorCounts]:
        """The total counts of each speaker's utterances."""
        groups = speakers.group(self.counts)
        if unlisted := sorted(set(self.counts).difference(*groups.values())):
            raise InputError(
                f"{speakers.name} gives no speaker for {first_few(unlisted)}; add each one there"
            )
        return {name: sum((self.counts[key] for key in keys), ErrorCounts()) for name, keys in groups.items()}


def _compared_form(word: str, options: WerOptions) -> str:
    """A word as it is compared: without the letter case and punctuation that the options ignore."""
    if options.ignore_punctuation:
        word = without_punctuation(word).replace("’", "'")
    return word.casefold() if options.ignore_case or options.sclite else word


def _characters(words: Sequence[str]) -> Sequence[str]:
    """The characters of some words. A mark that takes no room of its own stays with the one before it."""
    characters: list[str] = []
    for character in "".join(words):
        if characters and unicodedata.category(character) in ("Mn", "Me", "Cf"):
            characters[-1] += character
        else:
            characters.append(character)
    return characters


def _align_all(
    reference: WordStrings, hypothesis: WordStrings, keys: Sequence[str], options: WerOptions
) -> AlignedHypotheses:
    """Align the utterances `keys`, taking a missing hypothesis as empty."""
    references = [reference.words[key] for key in keys]
    hypotheses = [hypothesis.words.get(key, ()) for key in keys]
    if options.characters:
        references, hypotheses = ([_characters(words) for words in side] for side in (references, hypotheses))
    forms = {word: _compared_form(word, options) for word in set().union(*references, *hypotheses)}

    def compared(words: Sequence[str]) -> list[str]:
        return [forms[word] for word in words if forms[word]]

    alignments = {
        key: align_words(compared(reference_words), compared(hypothesis_words), sclite=options.sclite)
        for key, reference_words, hypothesis_words in zip(keys, references, hypotheses, strict=True)
    }
    return AlignedHypotheses(alignments, len(reference.words.keys() - hypothesis.words.keys()))


def _scored_keys(reference: WordStrings, hypothesis: WordStrings, mode: str) -> list[str]:
    """The sorted utterances to score under --mode. Warns of those that only one side has."""
    wanted, given = reference.words.keys(), hypothesis.words.keys()
    absent, extra = sorted(wanted - given), sorted(given - wanted)
    if not wanted & given:
        raise InputError(
            f"{hypothesis.name} ({first_few(extra, 2)}) shares no utterance with {reference.name} "
            f"({first_few(absent, 2)}); both need lines of `utterance word word ...` for the same speech"
            + ("; if the lines have no ids, give --plain" if _are_words(wanted) or _are_words(given) else "")
        )
    if absent:
        fault = f"{hypothesis.name} lacks {len(absent)} of {len(wanted)} utterances ({first_few(absent)})"
        if mode == "strict":
            raise InputError(f"{fault}; decode them, or use --mode=all to count their words as deleted")
        log.warning(
            "%s; %s", fault, "their words count as deleted" if mode == "all" else "they are not scored"
        )
    if extra:
        log.warning(
            f"{reference.name} lacks {len(extra)} of the utterances in {hypothesis.name} "
            f"({first_few(extra)}); they are not scored"
        )
    return sorted(wanted & given if mode == "present" else wanted)


def _warn_of_spelling(
    reference: WordStrings, hypothesis: WordStrings, score: AlignedHypotheses, options: WerOptions
) -> None:
    """Warn if letter case or punctuation alone accounts for a notable share of the errors."""
    vocabulary = {word for pairs in score.alignments.values() for pair in pairs for word in pair if word}

    def distinct(rule: WerOptions) -> int:
        return len({_compared_form(word, rule) for word in vocabulary} - {""})

    loose = replace(options, ignore_case=True, ignore_punctuation=True)
    if distinct(loose) == len(vocabulary):
        return
    errors = score.total.errors
    saved = errors - _align_all(reference, hypothesis, list(score.alignments), loose).total.errors
    if saved > 0 and saved >= _NOTABLE_SHARE * errors:
        without = {
            ("letter case", "ignore_case"): replace(loose, ignore_case=options.ignore_case),
            ("punctuation", "ignore_punctuation"): replace(
                loose, ignore_punctuation=options.ignore_punctuation
            ),
        }
        causes = [cause for cause, rule in without.items() if distinct(rule) > distinct(loose)]
        log.warning(
            f"{saved} of the {errors} errors in {hypothesis.name} come only from "
            f"{' and '.join(what for what, _ in causes)}; "
            f"to leave them out, add {' '.join(flag(name) for _, name in causes)}"
        )


def _warn_of_layout(reference: WordStrings, hypothesis: WordStrings, options: WerOptions) -> None:
    """Warn if the lines seem to have no ids, or no spaces between their words."""
    keys = reference.words.keys()
    if not options.plain and _are_words(keys):
        log.warning(
            "the first word on each line of %s (%s) is taken for its utterance id, and is not scored; "
            "if the lines have no ids, give --plain",
            *(reference.name, first_few(keys, 3)),
        )
    for side in () if options.characters else (reference, hypothesis):
        words = [word for line in side.words.values() for word in line]
        if len(_UNSPACED.findall("".join(words))) > _LONGEST_MEAN_WORD * len(words):
            log.warning(
                "%s seems to have no spaces between its words, so each whole phrase counts as one; "
                "give --characters for the character error rate",
                side.name,
            )
            break


def _are_words(keys: Collection[str]) -> bool:
    """Whether half of these ids look like words of a text."""
    return 2 * sum(len(key) > 1 and not re.search(r"[\d_]", key) for key in keys) >= len(keys)


def _paired_lines(reference: WordStrings, hypothesis: WordStrings) -> WordStrings:
    """`hypothesis` with a line for each of the reference. Only empty lines at the end may have no partner."""
    unpaired = reference.words.keys() ^ hypothesis.words.keys()
    if any(side.words.get(key) for side in (reference, hypothesis) for key in unpaired):
        raise InputError(
            f"{reference.name} has {len(reference.words)} lines and {hypothesis.name} "
            f"{len(hypothesis.words)}; --plain pairs them by number, so keep empty lines"
        )
    return replace(hypothesis, words={key: hypothesis.words.get(key, ()) for key in reference.words})


def score_words(reference: WordStrings, hypothesis: WordStrings, options: WerOptions) -> AlignedHypotheses:
    """Align each hypothesis with its reference, and return the Score."""
    if options.plain:
        hypothesis = _paired_lines(reference, hypothesis)
    score = _align_all(reference, hypothesis, _scored_keys(reference, hypothesis, options.mode), options)
    if score.total.words == 0:
        raise InputError(
            f"{reference.name} has no words to score against; it needs lines of `utterance word word ...`"
        )
    _warn_of_layout(reference, hypothesis, options)
    _warn_of_spelling(reference, hypothesis, score, options)
    return score


def require_paired(score: AlignedHypotheses, baseline: AlignedHypotheses) -> None:
    """Raise InputError unless two scores are of the same utterances."""
    if unpaired := sorted(score.alignments.keys() ^ baseline.alignments.keys()):
        raise InputError(
            f"only one of the two systems has {first_few(unpaired)}, but a paired test needs the same "
            "utterances; decode those, or use --mode=all"
        )


def compare_scores(score: AlignedHypotheses, baseline: AlignedHypotheses, *, seed: int = 0) -> PairedTest:
    """Test a system's error rate against a baseline's, on one reference."""
    require_paired(score, baseline)
    if len(score.independent) < 2:
        raise InputError("a paired test needs at least two utterances; score more speech, or drop --compare")
    return paired_test(score.errors(), baseline.errors(), score.words(), seed=seed)
