"""CTC as HMMs: their topology, and their scores from a network's log-posteriors.

A token's HMM is the token and then perhaps blanks, which it needs before an equal token. Silence is the
delimiter and then perhaps a gap, of blanks and delimiters. The unknown word is any tokens at all.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from speechkit.language.text.marks import APOSTROPHES, is_silent
from speechkit.models.hmm import Hmms
from speechkit.models.phones import PhoneSet
from speechkit.models.pretrained.tokens import CtcTokens
from speechkit.models.topology import EXIT, EXIT_TO_OTHER, Topology
from speechkit.models.tree import Tree
from speechkit.runtime.arrays import Array

# The pdfs. Each token that spells words has one from FIRST_TOKEN on, and its phone is _FIRST_PHONE on.
BLANK, DELIMITER, GAP, ANY_TOKEN, ANY_TOKEN_OR_BLANK, FIRST_TOKEN = range(6)
_FIRST_PHONE = 2
_MANY_TOKENS = 200

BLANK_COST = 1.5  # nats for each blank or delimiter, since a network that is unsure writes too little
_MISSING_DELIMITER = 0.02  # the probability that the network runs two words together
_UNSURE_WEIGHT = 3.0  # an unknown word also pays this many times the cost of its frames' likeliest outputs


def phone_name(token: int) -> str:
    """The name of a token's phone. Its text would not do, since that may be `sil`."""
    return str(token)


@dataclass(frozen=True)
class CtcModel:
    """The HMMs of a network's `tokens`, and their scores."""

    tokens: CtcTokens

    @cached_property
    def _spelling(self) -> Array:
        """The numbers of the tokens that have an HMM, in the order of their phones and pdfs."""
        return np.array(list(self.tokens.spelling_tokens.values()))

    @cached_property
    def _blanks(self) -> Array:
        """The tokens that stand for no sound, and so may take a blank's place: such as <s> and a comma."""
        tokens = self.tokens
        sounded = {
            number
            for text, number in tokens.spelling_tokens.items()
            if tokens.are_phones or text in APOSTROPHES or not all(map(is_silent, text))
        }
        return np.array([n for n in range(len(tokens)) if n not in sounded and n != tokens.delimiter])

    @cached_property
    def hmms(self) -> Hmms:
        """The HMMs. Staying and leaving are equally likely, so transitions favour no path."""
        count = len(self._spelling)
        free, token = [{1: 1.0, EXIT: 1.0}, {EXIT: 1.0}], [{1: 1.0, EXIT_TO_OTHER: 1.0}, {EXIT: 1.0}]
        topology = Topology.from_arcs([free, free, *[token] * count])
        pdfs = np.column_stack([FIRST_TOKEN + np.arange(count), np.full(count, BLANK)])
        tree = Tree.without_context(np.append([DELIMITER, GAP, ANY_TOKEN, ANY_TOKEN_OR_BLANK], pdfs))
        names = ("sil", "spn", *map(phone_name, self._spelling.tolist()))
        return Hmms(PhoneSet(names, topology), tree, np.full(FIRST_TOKEN + count, 0.5))

    @property
    def sil_prob(self) -> float:
        """The probability of silence, which is the delimiter, between two words."""
        if len(self._spelling) > _MANY_TOKENS:  # to join any two words directly takes tokens² arcs
            return 1.0
        return 0.5 if self.tokens.delimiter is None else 1 - _MISSING_DELIMITER

    @staticmethod
    def token_pdf(phone: int) -> int:
        """The pdf of the token that `phone` stands for."""
        return phone - _FIRST_PHONE + FIRST_TOKEN

    def scores(self, log_posteriors: Array) -> Array:
        """(frames + 2, pdfs) The scores of the pdfs, from the network's (frames, tokens) `log_posteriors`.

        The row that is added at each end allows only the delimiter, so the network need not write one there.
        """
        scores = np.full((len(log_posteriors) + 2, len(self.hmms.self_loop)), -np.inf, np.float32)
        scores[[0, -1], DELIMITER] = 0
        inner, delimiter = scores[1:-1], self.tokens.delimiter
        inner[:, FIRST_TOKEN:] = log_posteriors[:, self._spelling]
        inner[:, BLANK] = log_posteriors[:, self._blanks].max(axis=1) - BLANK_COST
        inner[:, DELIMITER] = (
            inner[:, BLANK] if delimiter is None else log_posteriors[:, delimiter] - BLANK_COST
        )
        inner[:, ANY_TOKEN] = inner[:, FIRST_TOKEN:].max(axis=1)
        inner[:, ANY_TOKEN_OR_BLANK] = np.maximum(inner[:, ANY_TOKEN], inner[:, BLANK])
        inner[:, ANY_TOKEN:FIRST_TOKEN] += _UNSURE_WEIGHT * log_posteriors.max(axis=1, keepdims=True)
        inner[log_posteriors.argmax(axis=1) == delimiter, ANY_TOKEN:FIRST_TOKEN] = -np.inf  # it is one word
        scores[:, GAP] = np.maximum(scores[:, BLANK], scores[:, DELIMITER])
        return scores

    def outputs(self, log_posteriors: Array, pdfs: Array) -> tuple[Array, Array]:
        """The network's output at each frame of a path through these (frames,) `pdfs`.

        It also gives a mask of the frames whose output is a token of a word.
        """
        scores = self.scores(log_posteriors)[1:-1]
        for either, first, second in ((GAP, BLANK, DELIMITER), (ANY_TOKEN_OR_BLANK, BLANK, ANY_TOKEN)):
            pdfs = np.where(
                pdfs != either, pdfs, np.where(scores[:, first] >= scores[:, second], first, second)
            )
        pdfs = np.where(pdfs == ANY_TOKEN, FIRST_TOKEN + scores[:, FIRST_TOKEN:].argmax(axis=1), pdfs)
        outputs = self._blanks[log_posteriors[:, self._blanks].argmax(axis=1)]
        if self.tokens.delimiter is not None:
            outputs[pdfs == DELIMITER] = self.tokens.delimiter
        in_word = pdfs >= FIRST_TOKEN
        outputs[in_word] = self._spelling[pdfs[in_word] - FIRST_TOKEN]
        return outputs, in_word
