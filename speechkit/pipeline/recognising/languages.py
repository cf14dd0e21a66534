"""What may be said: a language model, a word list or a grammar."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

from speechkit.graph.compiler import compile_graph
from speechkit.graph.grammars import GrammarFst, ngram_grammar, word_list_grammar
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.silence import SilenceOptions
from speechkit.io.text.files import input_name
from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.lr_table import build_table
from speechkit.language.lexicon.dictionary import Lexicon, merge_lexicons, read_lexicon
from speechkit.language.ngram.arpa import read_arpa
from speechkit.language.text.sentences import read_vocabulary
from speechkit.models.hmm import AcousticModel, Hmms
from speechkit.pipeline.recognising.new_words import with_new_words
from speechkit.pipeline.searches import GraphSearch
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import InputError, OptionError, first_few
from speechkit.runtime.options import Options, flag, option
from speechkit.search.alignment import Alignment
from speechkit.search.decoder import DecodeOptions
from speechkit.search.lr.hmm_lr import LrDecoder, LrOptions

log = logging.getLogger(__name__)

OOV_PENALTY = 11


@dataclass(frozen=True, kw_only=True)
class LanguageOptions(Options):
    """The files that say which words may be recognised, and how they are said."""

    lm: str | None = option(None, "An n-gram language model in ARPA format.", shown_as="FILE")
    words: str | None = option(
        None, "Recognise any sequence of these words, listed one on each line.", shown_as="FILE"
    )
    grammar: str | None = option(
        None, "Recognise one sentence of this BNF or JSGF grammar in each utterance.", shown_as="FILE"
    )
    lexicon: str | None = option(
        None, "Pronunciations of those words, in the model's phones or the network's tokens.", shown_as="FILE"
    )
    oov_penalty: float | None = option(
        None,
        "Cost of a word that --lm lacks and a network spells out, in nats. inf allows none.  "
        f"[default: {OOV_PENALTY}]",
        least=0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [flag(name) for name in ("lm", "words", "grammar") if getattr(self, name) is not None]
        if len(given) > 1:
            raise OptionError(f"{' and '.join(given)} each say what may be said; give only one")
        if self.lexicon is not None and not given:
            raise OptionError("--lexicon serves only --lm, --words or --grammar; add one, or leave it out")
        if self.oov_penalty is not None and self.lm is None:
            raise OptionError("--oov-penalty serves only --lm; add that, or leave it out")

    @property
    def is_given(self) -> bool:
        """Whether there is a language model, a word list or a grammar."""
        return (self.lm, self.words, self.grammar) != (None, None, None)


def sayable_words(words: Sequence[str], pronouncer: Pronouncer, name: str) -> list[str]:
    """Those `words` of the list `name` that have a pronunciation, sorted. Warns of the others."""
    unknown = pronouncer.unknown(words)
    if not (known := sorted(set(words) - set(unknown))):
        raise InputError(f"no word of {name} is in {pronouncer.vocabulary}; check that they belong together")
    if unknown:
        log.warning(
            "%s has words that are not in %s, and so cannot be recognised (%d in all): %s; "
            "give any that you need in --lexicon",
            *(name, pronouncer.vocabulary, len(unknown), first_few(unknown)),
        )
    return known


def word_loop(words: Sequence[str], pronouncer: Pronouncer, name: str) -> GrammarFst:
    """G for any sequence of the `words` of the list `name`, even of none, since a recording may be silent."""
    loop = word_list_grammar(sayable_words(words, pronouncer, name), pronouncer, name, loop=True)
    loop.fst.final[:] = 0, math.inf  # each word's path goes back to the start, and may end there
    return loop


@dataclass(frozen=True)
class GrammarSearch:
    """The search that finds each utterance's best sentence of a grammar. `decoder` gives the N best."""

    decoder: LrDecoder

    def __call__(self, key: str, model: AcousticModel, frames: Frames) -> Alignment:
        return self.decoder(model, frames).alignment


def language_search(
    language: LanguageOptions, hmms: Hmms, lexicon: Lexicon, options: DecodeOptions, *, nbest: int = 1
) -> GraphSearch | GrammarSearch:
    """The search of `language`, which must be given, for a model with these `hmms` and this `lexicon`.

    A `GrammarSearch` takes an utterance for one sentence, so do not cut its audio at pauses.
    """
    if language.oov_penalty not in (None, math.inf):
        raise OptionError("--oov-penalty serves only a network, which can spell new words; leave it out")
    if language.lexicon is not None:
        lexicon = merge_lexicons([lexicon, read_lexicon(language.lexicon)])

    def pronouncer_of(words: Sequence[str]) -> Pronouncer:
        return Pronouncer(with_new_words(lexicon, words, hmms.phones), hmms.phones)

    if language.grammar is not None:
        if not hmms.phones.topology.is_left_to_right:
            raise InputError(
                "the model has HMMs with skips, which --grammar cannot take; use --lm or --words"
            )
        grammar = read_grammar(language.grammar)
        pronouncer = pronouncer_of(list(grammar.word_lines))
        table = build_table(grammar, pronouncer.pronunciations, pronouncer.vocabulary)
        weights = LrOptions(
            nbest=nbest,
            lm_weight=options.lm_weight,
            word_ins_penalty=options.word_ins_penalty,
            beam=options.beam,
            max_active=min(options.max_active, 2**28),
        )
        return GrammarSearch(LrDecoder(table, weights))
    if language.lm is not None:
        model = read_arpa(language.lm)
        pronouncer = pronouncer_of(model.words)
        sentences = ngram_grammar(model, pronouncer, input_name(language.lm))
    else:
        assert language.words is not None
        words = read_vocabulary(language.words)
        pronouncer = pronouncer_of(words)
        sentences = word_loop(words, pronouncer, input_name(language.words))
    return GraphSearch(compile_graph(sentences, pronouncer, hmms, SilenceOptions().sil_prob), options)
