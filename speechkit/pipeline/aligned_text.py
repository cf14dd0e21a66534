"""What aligning a text to its audio gives."""

from dataclasses import dataclass

from speechkit.io.annotations.ctm import Interval


@dataclass(frozen=True, repr=False)
class AlignedText:
    """The words and phones of a transcript, with their times in seconds, and where it differs from the audio.

    A word's `confidence` is the probability that it was said within 0.1 s of its times. A phone has its
    word's. Words keep the spelling and the punctuation that they were typed with.
    """

    words: tuple[Interval, ...]  # those that were said, in order
    phones: tuple[Interval, ...]  # without pauses
    sentences: tuple[Interval, ...]  # those of which some word was said, as typed
    untranscribed: tuple[Interval, ...]  # speech or other sound that the transcript lacks
    # Each run of words that were never said. It starts and ends where it would have stood in the audio.
    unspoken: tuple[Interval, ...]
    confidence: float  # the mean over the transcript's words, where one that was not found counts as 0
    duration: float  # of the audio
