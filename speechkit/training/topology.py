"""Which HMMs a new model has, and how many states each."""

from collections.abc import Iterable
from dataclasses import dataclass

from speechkit.graph.pronouncer import is_special
from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.models.phones import PhoneSet, special_phone
from speechkit.models.topology import MOST_STATES, Topology
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options, option

_STATES_PER_PHONE = 3


@dataclass(frozen=True, kw_only=True)
class TopologyOptions(Options):
    whole_word: bool = option(False, "Give each word of the transcripts an HMM of its own, not each phone.")
    states: int | None = option(
        None,
        "States in each HMM.  [default: 3 for a phone; for a whole word, 3 for each of its phones]",
        least=1,
        most=MOST_STATES,
    )
    silence_states: int | None = option(None, "States of silence.  [default: 3]", least=1, most=MOST_STATES)


def new_phone_set(lexicon: Lexicon, words: Iterable[str], options: TopologyOptions) -> PhoneSet:
    """Every phone of the lexicon, or every one of `words` that it has."""
    if options.whole_word:
        entries = {
            entry: lexicon.pronunciations[entry] for word in set(words) if (entry := lexicon.find(word))
        }
        lengths = {
            entry: min(len(way.phones) for way in ways)
            for entry, ways in entries.items()
            if not is_special(ways)
        }
    else:
        lengths = {phone: 1 for phone in lexicon.phones if special_phone(phone) is None}
    names = sorted(lengths)
    counts = [options.states or min(_STATES_PER_PHONE * lengths[name], MOST_STATES) for name in names]
    counts = [options.silence_states or _STATES_PER_PHONE, _STATES_PER_PHONE, *counts]
    return PhoneSet(("sil", "spn", *names), Topology.left_to_right(counts), options.whole_word)


def inherited_phone_set(aligned: PhoneSet, name: str, lexicon: Lexicon, options: TopologyOptions) -> PhoneSet:
    """The HMMs of the alignments called `name`, and any further phones that the lexicon has."""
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
