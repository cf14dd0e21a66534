"""Which HMMs a new model has, and how many states each has."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from speechkit.graph.pronouncer import is_special
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.models.hmm import Hmms
from speechkit.models.phones import PhoneSet, special_phone
from speechkit.models.topology import MOST_STATES, Topology
from speechkit.models.tree import UNKNOWN_PDF
from speechkit.runtime.errors import OptionError, first_few
from speechkit.runtime.options import Options, option

log = logging.getLogger(__name__)

_STATES_PER_PHONE = 3


@dataclass(frozen=True, kw_only=True)
class TopologyOptions(Options):
    """The units that get an HMM, and their numbers of states."""

    whole_word: bool = option(False, "Give each word of the transcripts an HMM of its own, not each phone.")
    states: int | None = option(
        None,
        "States in each HMM.  [default: 3 for a phone; for a whole word, 3 for each of its phones]",
        least=1,
        most=MOST_STATES,
    )
    silence_states: int | None = option(None, "States of silence.  [default: 3]", least=1, most=MOST_STATES)


def new_phone_set(lexicon: Lexicon, words: Iterable[str], options: TopologyOptions) -> PhoneSet:
    """Left-to-right HMMs for silence, the unknown word and every phone of the lexicon.

    With `whole_word`, those of `words` that the lexicon has take the place of the phones.
    """
    if options.whole_word:
        entries = {
            entry: lexicon.pronunciations[entry] for word in set(words) if (entry := lexicon.find(word))
        }
        lengths = {
            entry: min(len(variant.phones) for variant in variants)
            for entry, variants in entries.items()
            if not is_special(variants)
        }
    else:
        lengths = {phone: 1 for phone in lexicon.phones if special_phone(phone) is None}
    names = sorted(lengths)
    counts = [options.states or min(_STATES_PER_PHONE * lengths[name], MOST_STATES) for name in names]
    counts = [options.silence_states or _STATES_PER_PHONE, _STATES_PER_PHONE, *counts]
    return PhoneSet(("sil", "spn", *names), Topology.left_to_right(counts), options.whole_word)


def inherited_phone_set(aligned: PhoneSet, name: str, lexicon: Lexicon, options: TopologyOptions) -> PhoneSet:
    """The HMMs `aligned` of the alignments called `name`, plus any further phones of the lexicon.

    Options that contradict those HMMs are refused.
    """
    counts = aligned.state_counts.tolist()
    for flag, differs in {
        "--whole-word": options.whole_word and not aligned.whole_word,
        "--states": options.states is not None and set(counts[2:]) != {options.states},
        "--silence-states": options.silence_states not in (None, counts[0]),
    }.items():
        if differs:
            raise OptionError(
                f"{flag} contradicts the HMMs of {name}; leave it out, or train without --alignment"
            )
    added = [] if aligned.whole_word else [phone for phone in lexicon.phones if aligned.index(phone) is None]
    topology = aligned.topology.followed_by(Topology.left_to_right([counts[-1]] * len(added)))
    return PhoneSet((*aligned.names, *added), topology, aligned.whole_word)


def warn_of_untrained(hmms: Hmms) -> None:
    """Log a warning that names the phones which had no training frames, and use the unknown word's pdf."""
    untrained = np.flatnonzero(hmms.tree.roots[hmms.phones.first_state[:-1]] == -1 - UNKNOWN_PDF)[1:]
    if len(untrained):
        log.warning(
            "the training speech lacks %s, so a general model of speech stands in; add words that have them",
            first_few(hmms.phones.names[phone] for phone in untrained),
        )
