"""The built-in model for another set of phones, each of which is copied from its nearest in English."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from speechkit.language.lexicon.dictionary import Lexicon, merge_lexicons, read_lexicon
from speechkit.language.phonetics.alphabets import read_phones
from speechkit.language.phonetics.english import nearest_english
from speechkit.models.files import ENGLISH, english_model_path
from speechkit.models.gmm.gmm_hmm import GmmHmm, read_gmm_hmm
from speechkit.models.gmm.phone_mapping import PhoneMap, with_mapped_phones
from speechkit.models.phones import special_phone
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.runtime.errors import InputError, first_few

log = logging.getLogger(__name__)

_LEAST_READ = 0.7  # the share of a lexicon's phones that must be readable
_ANY_SPEECH = ("spn",)
UNREADABLE = "are not IPA, X-SAMPA, ARPAbet or letters whose sounds are known"


def map_to_english(lexicon: Lexicon) -> PhoneMap | None:
    """The English phones that are nearest to each of `lexicon`'s, or None if too few of those can be read."""
    names = sorted(phone for phone in lexicon.phones if special_phone(phone) is None)
    sounds = read_phones(names)
    if not sounds or len(sounds) < _LEAST_READ * len(names):
        return None
    return {name: nearest_english(sounds[name]) if name in sounds else _ANY_SPEECH for name in names}


def english_start(phone_map: PhoneMap) -> GmmHmm:
    """The built-in model, with the phones of `phone_map`."""
    return with_mapped_phones(read_gmm_hmm(english_model_path()), phone_map)


def log_phone_map(phone_map: PhoneMap) -> None:
    """Log which English phones each phone was copied from, and warn of those that have none."""
    unread = [name for name, parts in phone_map.items() if parts == _ANY_SPEECH]
    pairs = (f"{name}={'+'.join(parts)}" for name, parts in phone_map.items() if name not in unread)
    log.info("the phones start from these English ones: %s", " ".join(pairs))
    if unread:
        log.warning(
            "a model of any speech stands in at first for phones whose sounds are not known: %s (%d in all)",
            *(first_few(unread), len(unread)),
        )


def require_phone_map(lexicon: Lexicon) -> PhoneMap:
    """`map_to_english` for a job that trains no model, and so must refuse phones that it cannot read."""
    if (phone_map := map_to_english(lexicon)) is None:
        raise InputError(
            f"the phones of {lexicon.name} {UNREADABLE}, so the built-in model cannot serve; "
            "give a model that was trained on them"
        )
    return phone_map


def in_own_phones(sources: AlignmentSources, tokens: Sequence[str]) -> AlignmentSources:
    """`sources` without its model, if that is the built-in one and `tokens` are said in other phones.

    A lexicon is then no addition to the English words. It must have most of the tokens, so that a slip in a
    few added words is still refused.
    """
    if sources.model_name != ENGLISH or Path(ENGLISH).is_file():
        return sources
    if sources.is_english:
        assert sources.model is not None
        lexicon, english = (
            merge_lexicons([read_lexicon(source, quiet=True) for source in sources.lexicons]),
            sources.model.hmms.phones,
        )
        if all(english.index(phone.rstrip("012").upper()) is not None for phone in lexicon.phones):
            return sources
        if 2 * sum(bool(lexicon.find(token)) for token in tokens) < len(tokens):
            return sources
    return replace(sources, model_name=None)
