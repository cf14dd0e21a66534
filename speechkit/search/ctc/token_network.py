"""The tokens that an LR parser predicts, with CTC's blanks between them.

HMM-LR verifies only HMMs with no skips. So here a token, a blank, the delimiter and a gap are each an HMM of
one state, and the network's arcs say which may follow which.
"""

import math

from speechkit.language.cfg.lr_table import LrTable
from speechkit.models.durations import FREE
from speechkit.models.phones import POSITIONS, SILENCE, Position
from speechkit.models.pretrained.hmms import BLANK, DELIMITER, GAP, CtcModel
from speechkit.runtime.errors import UtteranceError
from speechkit.search.lr.phone_network import PDFS, ArcLabel, NodeKey, PhoneNetwork, with_capacity

TOO_LONG = "it is too long for one sentence of a grammar; cut it, or use --lm or --words with no --nbest"
_MOST_ARCS = 2_000_000  # about 1 GB, which minutes of speech can reach under a rule such as <s> ::= word <s>
_NO_TOKEN = ArcLabel(SILENCE, Position.NONE, None)


class TokenNetwork(PhoneNetwork):
    """A `PhoneNetwork` for CTC. A model's number is its pdf, and a node's `left` is the pdf before it."""

    def __init__(self, table: LrTable, model: CtcModel, word_cost: float) -> None:
        super().__init__(table, model.hmms, None, model.sil_prob, word_cost)
        count = len(model.hmms.self_loop)
        self.models = with_capacity(self.models[:, : PDFS + 1], count)[:count]
        self.models[:] = [(FREE, 1, pdf) for pdf in range(count)]

    def expand(self, number: int) -> None:
        """Give the node `number` its arcs: blanks, the delimiter after a word, and each predicted token."""
        node, first = self._nodes[number], len(self.labels)
        if first > _MOST_ARCS:
            raise UtteranceError(TOO_LONG)
        arcs: list[tuple[int, int, float, int]] = []

        def add(pdf: int, stack: int, may_pause: bool, cost: float, label: ArcLabel = _NO_TOKEN) -> None:
            target = self._node(NodeKey(stack, may_pause, pdf, None))
            arcs.append((pdf, target, cost, self._word_hash(label.predicted and label.predicted.word)))
            self.labels.append(label)

        if node.left not in (BLANK, GAP):
            add(GAP if node.left == DELIMITER else BLANK, node.stack, node.may_pause, 0.0)
        if node.may_pause:
            add(DELIMITER, node.stack, False, self._pause_cost)
        boundary_cost = self._no_pause_cost if node.may_pause else 0
        for predicted in self._phones_after(node.stack) if boundary_cost < math.inf else ():
            phone, position = divmod(predicted.label - 1, POSITIONS)
            pdf, ends_word = (
                DELIMITER if phone == SILENCE else CtcModel.token_pdf(phone),
                predicted.word is not None,
            )
            if pdf != node.left:
                cost = boundary_cost + predicted.cost + self._word_cost * ends_word
                add(pdf, predicted.stack, ends_word, cost, ArcLabel(phone, position, predicted))
        self.arcs = with_capacity(self.arcs, len(self.labels))
        self.arcs[first : len(self.labels)] = arcs
        self.nodes[number] = first, len(arcs), -1
