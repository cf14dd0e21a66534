"""From the logits of a CTC network to words, with no language model or through one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from speechkit.features.pretrained.checkpoint import NetworkCheckpoint
from speechkit.graph.compiler import compile_graph
from speechkit.graph.grammars import NO_HISTORY, GrammarFst, ngram_grammar
from speechkit.graph.pronouncer import Pronouncer
from speechkit.io.text.files import input_name
from speechkit.language.cfg.grammar import Grammar, Rule, checked_grammar
from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.lr_table import build_table
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, read_lexicon
from speechkit.language.ngram.arpa import NgramModel, read_arpa
from speechkit.language.text.sentences import read_vocabulary
from speechkit.models.pretrained.hmms import FIRST_TOKEN, GAP, CtcModel
from speechkit.models.pretrained.spelling import spell_words
from speechkit.models.pretrained.tokens import read_tokens
from speechkit.pipeline.recognising.languages import OOV_PENALTY, LanguageOptions, sayable_words, word_loop
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError, UtteranceError
from speechkit.search.ctc.decoders import CtcPath, GrammarDecoder, GraphDecoder
from speechkit.search.ctc.words import CtcSentence, greedy_sentence, log_posteriors, rated_word
from speechkit.search.decoder import DecodeOptions

# The defaults for a network's scores. Put the user's flags over them with `dataclasses.replace`.
CTC_SEARCH = DecodeOptions(lm_weight=1.0, word_ins_penalty=-3.0, beam=22.0, max_active=2000)

_UNKNOWN = "<unk>"
_DOUBT = "is far from all that may be said, so its words may be wrong; check its audio, or allow more words"
_MOST_MISFIT = 5.0  # nats for each token, by which an answer may fall short of the network's own


def _with_unknown_word(sentences: GrammarFst, cost: float) -> GrammarFst:
    """The G of an n-gram model with one more word, `_UNKNOWN`, as a unigram of this `cost`."""
    fst, label = sentences.fst, len(sentences.words) + 1
    arc = {"source": NO_HISTORY, "target": NO_HISTORY, "input": label, "output": label, "cost": cost}
    columns: dict[str, Any] = {name: np.insert(getattr(fst, name), 0, value) for name, value in arc.items()}
    return replace(sentences, fst=replace(fst, **columns), words=(*sentences.words, _UNKNOWN))


def _loop_grammar(words: Sequence[str], name: str) -> Grammar:
    """The grammar of any sequence of the `words` of the list `name`."""
    rules = [Rule(0, (), 0), Rule(0, (0, 1), 0), *(Rule(1, (word,), 0) for word in words)]
    return checked_grammar(name, [None, None], rules, 0, dict.fromkeys(words, 0))


class CtcRecogniser:
    """Turns the logits of the network of `checkpoint` into words. Threads may share one.

    If it `needs_whole_utterance`, join the logits of all an utterance's windows for one call. If not, each
    window may have a call, and is then a sentence of the language model.
    """

    def __init__(
        self,
        checkpoint: NetworkCheckpoint,
        language: LanguageOptions,
        search: DecodeOptions = CTC_SEARCH,
        *,
        nbest: int = 1,
    ) -> None:
        if nbest > 1 and language.grammar is None and language.words is None:
            raise OptionError("only --grammar and --words give more than the best answer; add one of them")
        self.tokens = read_tokens(checkpoint.folder, checkpoint.name, checkpoint.config)
        self.needs_whole_utterance = language.grammar is not None or nbest > 1
        self._model, self._search = CtcModel(self.tokens), search
        self._lexicon = None if language.lexicon is None else read_lexicon(language.lexicon)
        self._recase: Callable[[str], str] | None = None  # for a word that the language model lacks
        self._decoder = self._decoder_of(language, nbest)

    def _pronouncer(self, words: Sequence[str]) -> Pronouncer:
        """The pronouncer that spells `words` in the network's tokens."""
        return Pronouncer(spell_words(words, self.tokens, self._lexicon), self._model.hmms.phones)

    def _graph_decoder(self, sentences: GrammarFst, pronouncer: Pronouncer) -> GraphDecoder:
        """The decoder of the graph of these `sentences`."""
        hmms = self._model.hmms
        return GraphDecoder(
            compile_graph(sentences, pronouncer, hmms, self._model.sil_prob), hmms, self._search
        )

    def _ngram_decoder(self, model: NgramModel, name: str, oov_penalty: float) -> GraphDecoder:
        """The decoder of the n-gram `model`, and of other words if the network can spell them out."""
        pronouncer = self._pronouncer([word for word in model.words if word.lower() != _UNKNOWN])
        sentences = ngram_grammar(model, pronouncer, name)
        if oov_penalty < math.inf and self.tokens.spells_out_words:
            capitals = sum(map(str.isupper, sentences.words)) / len(sentences.words)
            self._recase = str.upper if capitals > 0.9 else str.lower
            entries = {**pronouncer.lexicon.pronunciations, _UNKNOWN: (LexiconEntry(("spn",)),)}
            pronouncer = Pronouncer(Lexicon(entries), pronouncer.phones)
            sentences = _with_unknown_word(sentences, oov_penalty)
        return self._graph_decoder(sentences, pronouncer)

    def _decoder_of(self, language: LanguageOptions, nbest: int) -> GraphDecoder | GrammarDecoder | None:
        """The decoder of `language`, or None if none is given."""
        if language.lm is not None:
            if language.oov_penalty not in (None, math.inf) and not self.tokens.spells_out_words:
                raise OptionError(
                    f"--oov-penalty needs letters and a delimiter, which {self.tokens.name} lacks; drop it"
                )
            penalty = OOV_PENALTY if language.oov_penalty is None else language.oov_penalty
            return self._ngram_decoder(read_arpa(language.lm), input_name(language.lm), penalty)
        if language.words is not None:
            words, name = read_vocabulary(language.words), input_name(language.words)
            pronouncer = self._pronouncer(words)
            if nbest == 1:
                return self._graph_decoder(word_loop(words, pronouncer, name), pronouncer)
            grammar = _loop_grammar(sayable_words(words, pronouncer, name), name)
        elif language.grammar is not None:
            grammar = read_grammar(language.grammar)
            pronouncer = self._pronouncer(list(grammar.word_lines))
        else:
            return None
        table = build_table(grammar, pronouncer.pronunciations, pronouncer.vocabulary)
        return GrammarDecoder(table, self._model, self._search, nbest)

    def __call__(self, logits: Array) -> list[CtcSentence]:
        """From 1 to `nbest` answers for (frames, tokens) `logits`, best first. Times are in frames.

        Warn of the first answer's `doubt`, if it has one. A search that fails raises an UtteranceError.
        """
        if logits.shape[1:] != (len(self.tokens),) or not np.isfinite(logits).all():
            raise UtteranceError(
                f"{self.tokens.name} gave it no usable scores; check the audio and --precision"
            )
        posteriors = log_posteriors(logits)
        if self._decoder is None:
            return [greedy_sentence(posteriors, self.tokens)]
        scores = self._model.scores(posteriors)
        if (
            scores[:, FIRST_TOKEN:].max(axis=1) <= scores[:, GAP]
        ).all():  # no speech, whatever a grammar asks
            return [CtcSentence((), -float(scores[:, GAP].sum()) / self._search.lm_weight)]
        if not (paths := self._decoder(scores)):
            raise UtteranceError("no sentence that is allowed fits it; check that its audio is whole")
        return [self._sentence(path, posteriors) for path in paths]

    def _sentence(self, path: CtcPath, posteriors: Array) -> CtcSentence:
        """The words of `path`, with their frames and confidences."""
        outputs, in_word = self._model.outputs(posteriors, path.pdfs[1:-1])
        path_scores = posteriors[np.arange(len(outputs)), outputs]
        is_new = in_word & (np.diff(outputs, prepend=-1) != 0)
        words, edges = [], [*(path.starts - 1).tolist(), len(outputs)]
        for text, start, following in zip(path.words, edges[:-1], edges[1:], strict=True):
            is_new[start] = True
            end = start + int(np.flatnonzero(in_word[start:following])[-1]) + 1
            tokens = outputs[start:end][is_new[start:end]].tolist()
            if text == _UNKNOWN and self._recase is not None:
                text = self._recase("".join(self.tokens.texts[token] for token in tokens))
            words.append(rated_word(text, start, end, len(tokens), path_scores))
        best = posteriors.argmax(axis=1)
        heard = np.count_nonzero((np.diff(best, prepend=-1) != 0) & (best != self.tokens.blank))
        misfit = (posteriors.max(axis=1) - path_scores).sum() / max(heard, is_new.sum(), 1)
        return CtcSentence(tuple(words), path.cost, _DOUBT if misfit > _MOST_MISFIT else None)
