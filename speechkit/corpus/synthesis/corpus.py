"""Writing a synthetic corpus: data directories, audio, a lexicon, and the true boundaries and speakers."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from speechkit.corpus.augmentation.storage import write_pcm_wav
from speechkit.corpus.datadir import set_aside_stale_tables, tables_in, write_data_dir
from speechkit.corpus.synthesis.languages.definitions import Language
from speechkit.corpus.synthesis.phones import split_stress
from speechkit.corpus.synthesis.speakers import Population, Speaker, draw_speaker
from speechkit.corpus.synthesis.task import SynthesisTask
from speechkit.corpus.synthesis.timing import PlannedPhone, Pronunciations
from speechkit.corpus.synthesis.utterance import speak
from speechkit.io.annotations import ctm
from speechkit.io.atomic import Location, staged_folder
from speechkit.io.text.files import write_text
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track
from speechkit.runtime.seeding import keyed_rng

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class CorpusOptions(Options):
    """The size and the sample rate of a synthetic corpus."""

    train_speakers: int = option(30, "Speakers in OUT/train.", least=1, most=999)
    dev_speakers: int = option(8, "Speakers in OUT/dev. With 0, it is left out.", least=0, most=999)
    test_speakers: int = option(8, "Speakers in OUT/test. With 0, it is left out.", least=0, most=999)
    utterances: int = option(20, "Utterances by each speaker.", least=1, most=9999)
    sample_frequency: int = option(16000, "Sample rate of the audio, in Hz.", least=8000, most=48000)

    @property
    def parts(self) -> dict[str, int]:
        """The number of speakers in each part, by name."""
        return {"train": self.train_speakers, "dev": self.dev_speakers, "test": self.test_speakers}


@dataclass(frozen=True)
class _Prompt:
    """One utterance to synthesise."""

    key: str
    speaker: Speaker
    words: list[str]

    def audio_path(self, root: Path) -> Path:
        return root / "audio" / self.speaker.name / f"{self.key}.wav"


def write_corpus(
    target: Location,
    task: SynthesisTask,
    options: CorpusOptions,
    population: Population,
    *,
    seed: int = 0,
    jobs: int = 1,
) -> int:
    """Synthesise a corpus into the folder `target`, and return its number of utterances."""
    final = Path(target).resolve()
    language = task.language
    speakers_by_part = {
        part: _draw_speakers(part, n, population, language, seed) for part, n in options.parts.items() if n
    }
    with staged_folder(target) as staged:

        def synthesise(prompt: _Prompt) -> list[PlannedPhone]:
            rng = keyed_rng(seed, prompt.key)
            segments = language.plan(prompt.words, task.lexicon, prompt.speaker, rng)
            samples = speak(segments, prompt.speaker, options.sample_frequency, rng, language.melody)
            path = prompt.audio_path(staged)
            path.parent.mkdir(parents=True, exist_ok=True)
            write_pcm_wav(path, samples, options.sample_frequency)
            return segments

        for part, speakers in speakers_by_part.items():
            prompts = [
                p for speaker in speakers for p in _draw_prompts(speaker, task, options.utterances, seed)
            ]
            timings = list(track(map_ordered(synthesise, prompts, jobs=jobs), part, len(prompts)))
            write_data_dir(
                staged / part,
                recordings={prompt.key: str(prompt.audio_path(final)) for prompt in prompts},
                text={prompt.key: " ".join(prompt.words) for prompt in prompts},
                speakers={prompt.key: prompt.speaker.name for prompt in prompts},
                genders={speaker.name: speaker.gender for speaker in speakers},
            )
            _write_boundaries(staged / part, prompts, timings)
            minutes = sum(segments[-1].end for segments in timings) / 60_000
            log.info("%s: speakers %d, utterances %d, %.1f min", part, len(speakers), len(prompts), minutes)
        _write_lexicon(staged / "lexicon.txt", task.lexicon)
        _write_speakers(staged / "speakers.tsv", speakers_by_part)
        written = tables_in(staged / "train")
    for part in options.parts:
        if part in speakers_by_part:
            set_aside_stale_tables(final / part, written)
        elif (final / part).exists():
            log.warning("%s was there before, and is no part of this corpus; remove it", final / part)
    return options.utterances * sum(options.parts.values())


def _draw_speakers(
    part: str, count: int, population: Population, language: Language, seed: int
) -> list[Speaker]:
    """Draw the `count` speakers of one part, women and men in turn."""
    genders = ("fm"[index % 2] for index in range(count))
    named = ((f"{part}{n:03}{gender}", gender) for n, gender in enumerate(genders, start=1))
    return [draw_speaker(name, gender, population, seed, language.phones) for name, gender in named]


def _draw_prompts(speaker: Speaker, task: SynthesisTask, count: int, seed: int) -> list[_Prompt]:
    """Draw the `count` sentences that a speaker says, and give each its key."""
    sentences = task.prompts(count, keyed_rng(seed, speaker.name, "sentences"))
    return [_Prompt(f"{speaker.name}-{n:04}", speaker, words) for n, words in enumerate(sentences, start=1)]


def _write_boundaries(
    folder: Path, prompts: Sequence[_Prompt], timings: Sequence[list[PlannedPhone]]
) -> None:
    """Write phones.ctm and words.ctm in `folder`, from each prompt's timed phones."""
    clock = ctm.FrameClock(0.001)  # the timings are in milliseconds
    with write_text(folder / "phones.ctm") as phones, write_text(folder / "words.ctm") as words:
        for prompt, segments in zip(prompts, timings, strict=True):
            spans = (ctm.FrameSpan(s.label, s.start, s.end) for s in segments)
            ctm.write_ctm(phones, prompt.key, clock.intervals(spans))
            for position, group in groupby(segments, lambda segment: segment.word):
                if position is not None:
                    run = list(group)
                    word = ctm.FrameSpan(prompt.words[position], run[0].start, run[-1].end)
                    ctm.write_ctm(words, prompt.key, clock.intervals([word]))


def _write_lexicon(path: Path, lexicon: Pronunciations) -> None:
    """Write each word's distinct pronunciations, without stress marks."""
    with write_text(path) as out:
        for word, forms in sorted(lexicon.items()):
            unstressed = (" ".join(split_stress(symbol)[0] for symbol in form) for form in forms)
            out.writelines(f"{word} {phones}\n" for phones in dict.fromkeys(unstressed))


def _write_speakers(path: Path, speakers_by_part: Mapping[str, list[Speaker]]) -> None:
    """Write speakers.tsv, with a row of parameters for each speaker."""
    with write_text(path) as out:
        out.write("\t".join(["speaker", "part", "gender", *speakers_by_part["train"][0].parameters()]) + "\n")
        for part, speakers in speakers_by_part.items():
            for speaker in speakers:
                values = (f"{value:z.3f}" for value in speaker.parameters().values())
                out.write("\t".join([speaker.name, part, speaker.gender, *values]) + "\n")
