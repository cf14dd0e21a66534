"""Augmenting a whole data directory, and writing the result with all its tables."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from speechkit.corpus.augmentation import storage
from speechkit.corpus.augmentation.augmenter import Augmenter, assign_conditions
from speechkit.corpus.clips import Clip, clips
from speechkit.corpus.datadir import (
    keyed_by,
    read_audio_index,
    read_speakers,
    require_data_dir,
    set_aside_stale_tables,
    spk2utt,
    tables_in,
)
from speechkit.io.atomic import staged_folder
from speechkit.io.audio.mixing import warn_of_mixing
from speechkit.io.text.files import read_table, write_table
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.failures import FailureCounter

_ABOUT_THE_OLD_AUDIO = ("segments", "utt2dur", "utt2num_frames", "utt2num_samples")


@dataclass(frozen=True)
class AugmentedUtterance:
    """An utterance of the new directory, and how it was made from its original."""

    key: str
    speaker: str
    original: str
    condition: str
    seconds: float
    description: str  # of the changes, in JSON


def _inherited_tables(source: Path) -> dict[str, dict[str, str]]:
    """Read the tables of `source` that still hold once its audio has changed, by file name."""
    return {
        name: read_table(source / name)
        for name in tables_in(source)
        if keyed_by(name) != "recording" and not name.endswith(".scp") and name not in _ABOUT_THE_OLD_AUDIO
    }


def _new_tables(
    utterances: Sequence[AugmentedUtterance],
    inherited: Mapping[str, Mapping[str, str]],
    old_speakers: Mapping[str, str],
    root: Path,
) -> dict[str, dict[str, str]]:
    """Make every table of the new directory `root`, by file name. Inherited ones get the new ids."""
    origins = {
        "utterance": {utterance.key: utterance.original for utterance in utterances},
        "speaker": {utterance.speaker: old_speakers[utterance.original] for utterance in utterances},
    }
    tables = {
        name: {new: table[old] for new, old in origins[str(keyed_by(name))].items() if old in table}
        for name, table in inherited.items()
    }
    speakers = {utterance.key: utterance.speaker for utterance in utterances}
    return tables | {
        "wav.scp": {utterance.key: str(storage.audio_path(root, utterance.key)) for utterance in utterances},
        "utt2spk": speakers,
        "spk2utt": spk2utt(speakers),
        "utt2uniq": origins["utterance"] | tables.get("utt2uniq", {}),  # back to the very first original
        "utt2condition": {utterance.key: utterance.condition for utterance in utterances},
        "utt2dur": {utterance.key: f"{utterance.seconds:.10g}" for utterance in utterances},
        "utt2augmentation": {utterance.key: utterance.description for utterance in utterances},
    }


def augment_data_dir(
    source: Path, target: Path, augmenter: Augmenter, failures: FailureCounter, *, jobs: int = 1
) -> list[AugmentedUtterance]:
    """Write an augmented copy of the data directory `source` to `target`, and return its utterances.

    `failures` counts the utterances of `source`.
    """
    require_data_dir(source)
    index = read_audio_index(source)
    storage.require_inputs_safe(source, index, augmenter.options.babble, target)
    speakers, inherited = read_speakers(source, index), _inherited_tables(source)
    if augmenter.options.every_snr:
        plan = dict.fromkeys(speakers, augmenter.conditions)
    else:
        plan = {
            key: [drawn]
            for key, drawn in assign_conditions(augmenter.conditions, speakers, augmenter.seed).items()
        }
    ids = Counter(augmenter.renamed(key, condition) for key in plan for condition in plan[key])
    if shared := [key for key, count in ids.items() if count > 1]:
        raise InputError(f"two utterances of {source} would both become {shared[0]}; choose another --suffix")

    write = storage.write_pcm_wav if augmenter.options.pcm else storage.write_float_wav
    with staged_folder(target) as staged:
        (staged / storage.FOLDER).mkdir()

        def augment(clip: Clip) -> list[AugmentedUtterance]:
            audio, speaker, outputs = clip.read(), speakers[clip.key], []
            if not len(audio.samples):
                raise UtteranceError("it is shorter than one sample; mend it in segments")
            warn_of_mixing(clip.key, audio.samples)
            for condition, waveform, description in augmenter.versions(
                audio, clip.key, speaker, plan[clip.key]
            ):
                key, new_speaker = (
                    augmenter.renamed(clip.key, condition),
                    augmenter.renamed(speaker, condition),
                )
                write(storage.audio_path(staged, key), waveform, audio.rate)
                seconds = len(waveform) / audio.rate
                outputs.append(
                    AugmentedUtterance(
                        key, new_speaker, clip.key, condition.name, seconds, json.dumps(description)
                    )
                )
            return outputs

        results = failures.map_utterances(augment, clips(index), total=len(index.segments), jobs=jobs)
        utterances = [utterance for _, outputs in results for utterance in outputs]
        tables = _new_tables(utterances, inherited, speakers, target.resolve())
        for name, table in tables.items():
            write_table(staged / name, table)
    set_aside_stale_tables(target, tables)
    storage.remove_stale_audio(target, tables["wav.scp"])
    return utterances
