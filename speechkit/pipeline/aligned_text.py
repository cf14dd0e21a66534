"""What aligning a text to its audio gives."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from speechkit.io.annotations.ctm import Interval
from speechkit.io.outputs.guard import Guard, guarding
from speechkit.pipeline.output.recording import write_recording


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
    # The mean over the transcript's words, with 0 for an unspoken one, times the share of the sound in words.
    confidence: float
    duration: float  # of the audio
    # The label of each of `words`, with the punctuation that stood alone. If it is empty, their own serve.
    typed_words: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        """The words that were said, as they were typed, between spaces."""
        return " ".join(self.typed_words or (word.label for word in self.words))

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the file `path`, whose suffix gives its format: .TextGrid, .srt, .vtt or .json.

        It replaces a file that holds something of another kind only with `overwrite`.
        """
        with guarding(Guard(overwrite, "pass overwrite=True")):
            write_recording(Path(path), {"": self}, self.duration)

    def __repr__(self) -> str:
        counts = [(len(self.words), "word", "words"), (len(self.phones), "phone", "phones")]
        if self.unspoken:
            counts.append((len(self.unspoken), "unspoken run", "unspoken runs"))
        if self.untranscribed:
            counts.append((len(self.untranscribed), "untranscribed stretch", "untranscribed stretches"))
        parts = ", ".join(f"{count} {one if count == 1 else several}" for count, one, several in counts)
        return f"<AlignedText: {parts}, {self.duration:.1f} s, confidence {self.confidence:.2f}>"
