"""The HMMs of Hirata et al. (1989), table 1 and figure 2: three loops or one, and word-initial variants."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from speechkit.graph.pronouncer import Pronouncer
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.models.phones import POSITIONS, UNKNOWN, PhoneSet, Position
from speechkit.models.topology import MOST_STATES, Topology
from speechkit.models.tree import POSITION, Tree
from speechkit.runtime.errors import first_few
from speechkit.runtime.options import Options, flag, option
from speechkit.training.topology import TopologyOptions, new_phone_set
from speechkit.training.tying import monophone_tree

log = logging.getLogger(__name__)

_INITIAL = (Position.BEGIN, Position.SINGLE)


@dataclass(frozen=True, kw_only=True)
class LoopOptions(Options):
    """The states of each HMM, and the phones that have a word-initial variant."""

    states: int = option(3, "States of a phone, each with a self-loop.", least=1, most=MOST_STATES)
    silence_states: int = option(1, "States of silence.", least=1, most=MOST_STATES)
    one_loop_phones: str = option(
        "q", "Phones with one state, separated by commas. q is the Japanese geminate.", shown_as="PHONES"
    )
    word_initial_phones: str = option(
        "",
        "Phones with a separate model at the start of a word. The paper has ch,ts,p,t,k,b,d,g.",
        shown_as="PHONES",
    )


def _listed_phones(options: LoopOptions, field: str, phones: PhoneSet, lexicon: Lexicon) -> list[int]:
    """The indices of the phones that the option `field` names. Warns of any that the lexicon lacks."""
    value = getattr(options, field)
    indices = {name: phones.index(name) for name in value.replace(",", " ").split()}
    lacking = [name for name, phone in indices.items() if phone is None]
    if lacking and value != getattr(LoopOptions, field):
        log.warning(
            "%s names %s, which %s lacks; check the spelling", flag(field), first_few(lacking), lexicon.name
        )
    return sorted({phone for phone in indices.values() if phone is not None})


def loop_phone_set(lexicon: Lexicon, options: LoopOptions) -> PhoneSet:
    """The HMMs of the lexicon's phones: three loops for most, and one for silence and the geminate.

    Those are the defaults, from Hirata et al. (1989), §3.2, figure 2.
    """
    phones = new_phone_set(
        lexicon, (), TopologyOptions(states=options.states, silence_states=options.silence_states)
    )
    counts = phones.state_counts.copy()
    counts[_listed_phones(options, "one_loop_phones", phones, lexicon)] = 1
    return replace(phones, topology=Topology.left_to_right(counts))


def position_tree(pronouncer: Pronouncer, words: Iterable[str], options: LoopOptions) -> Tree:
    """A monophone tree in which the listed phones have separate pdfs at the start of a word.

    These are the word-initial models of Hirata et al. (1989), §3.2, table 1. A phone is split only if `words`
    have it both at their start and later.
    """
    phones, words = pronouncer.phones, set(words)
    tree = monophone_tree(phones, pronouncer.states_in(words))
    seen = {
        divmod(label - 1, POSITIONS)
        for word in words
        for pronunciation in pronouncer.pronunciations(word)
        for label in pronunciation.labels
    }
    first = {phone for phone, position in seen if position in _INITIAL}
    later = {phone for phone, position in seen if position not in _INITIAL}
    roots = tree.roots.copy()
    nodes: list[list[int]] = []
    for phone in _listed_phones(options, "word_initial_phones", phones, pronouncer.lexicon):
        if phone > UNKNOWN and phone in first & later:
            for state in range(*phones.first_state[phone : phone + 2]):
                nodes.append([POSITION, 0, roots[state], -1 - tree.pdf_count - len(nodes)])
                roots[state] = len(nodes) - 1
    if not nodes:
        return tree
    question = np.isin(np.arange(max(len(phones), POSITIONS)), _INITIAL)
    return Tree(roots, np.array(nodes, np.int32), question[None].astype(np.uint8))
