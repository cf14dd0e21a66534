"""From recordings with their transcripts to the one file of a recogniser."""

import logging
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from speechkit.corpus.folders import FolderOptions
from speechkit.features.front_ends.embeddings import LayerOptions
from speechkit.features.pretrained.checkpoint import (
    DEFAULT_NETWORK,
    NetworkCheckpoint,
    find_checkpoint,
    is_available,
)
from speechkit.graph.compiler import compile_graph
from speechkit.graph.grammars import GrammarFst
from speechkit.graph.pronouncer import Pronouncer, list_with_counts
from speechkit.graph.silence import SilenceOptions
from speechkit.graph.transcripts import Transcripts
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.atomic import scratch_folder
from speechkit.io.checkpoint import is_named_file
from speechkit.io.store import Store, open_store
from speechkit.models.header import model_header
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.channels import ChannelOptions
from speechkit.pipeline.recogniser.candidates import Candidates, mfcc_candidates, network_candidates
from speechkit.pipeline.recogniser.file import Recogniser
from speechkit.pipeline.recogniser.frames import FrameCache, NoiseMixer, even_sample
from speechkit.pipeline.recogniser.held_out import Split, split_speech
from speechkit.pipeline.recogniser.speech import cut_long, read_speech
from speechkit.pipeline.recogniser.stages import Stages
from speechkit.pipeline.recogniser.trials import Choice, Corpus, Trials, leaves_for
from speechkit.pipeline.recogniser.words import TaskOptions, Words, find_words
from speechkit.pipeline.recognising.recordings import Recordings, survey
from speechkit.pipeline.searches import ForcedAligner
from speechkit.pipeline.texts import report_unknown_words
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.logs import silenced
from speechkit.runtime.options import Options, option
from speechkit.search.aligner import AlignOptions
from speechkit.training.topology import TopologyOptions, new_phone_set, warn_of_untrained

log = logging.getLogger(__name__)

_LEAST_UTTERANCES, _LEAST_SECONDS = 5, 15.0
_NOISY_SECONDS = 1200.0  # of speech that gets a noisy copy
_NETWORK_MEMORY = 600 << 20  # bytes
_SAT_SPEAKERS = 4
_POOR = 50.0  # percent
_MANY_UNKNOWN = 0.05  # of the held-out words


@dataclass(frozen=True, kw_only=True)
class FeatureOptions(Options):
    """Which features a new recogniser takes."""

    network: str | None = option(
        None,
        "A network of the wav2vec 2.0 family, by its name on the Hugging Face hub or its folder; or `none` "
        f"for MFCCs.  [default: {DEFAULT_NETWORK} if the extra [pretrained] is installed]",
        shown_as="NAME",
    )
    layer: str | None = option(
        None, "Its hidden layer, or several to join.  [default: chosen on held-out speech]", shown_as="N[,N]"
    )
    augment: bool = option(True, "With a network, also train on copies of some speech in synthetic noise.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.network == "none" and self.layers:
            raise OptionError("--layer is a network's, and --network is none; give only one")

    @property
    def layers(self) -> list[int]:
        """The numbers in `layer`."""
        return LayerOptions(layer=self.layer).layers

    def checkpoint(self) -> NetworkCheckpoint | None:
        """The network to use, or None for MFCCs."""
        if self.network is None and self.layer is None and not is_available():
            log.info(
                "using MFCCs; a network's features make far fewer errors, and need the extra [pretrained]"
            )
            return None
        return None if self.network == "none" else find_checkpoint(self.network or DEFAULT_NETWORK)


@contextmanager
def _work_folder(target: str) -> Iterator[Path]:
    """Give the folder `TARGET.checkpoint`, or a scratch one for a stream, and remove it after a success."""
    if not is_named_file(target):
        with scratch_folder() as folder:
            yield folder
        return
    folder = Path(f"{target}.checkpoint")
    mark = folder / ".train-recogniser"
    if folder.exists() and not mark.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is in the way of this tool's work; move it, or name another output")
    try:
        folder.mkdir(exist_ok=True)
        mark.touch()
    except OSError as fault:
        raise InputError(f"cannot write beside {target}: {fault.strerror}; name another output") from None
    try:
        yield folder
    except BaseException:
        if list(folder.iterdir()) == [mark]:
            shutil.rmtree(folder)
        raise
    shutil.rmtree(folder)


def train_recogniser(
    root: Path,
    target: str,
    sources: AlignmentSources,
    *,
    task: TaskOptions,
    features: FeatureOptions,
    layout: FolderOptions,
    audio: ChannelOptions,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> str:
    """Train a recogniser on the folder or data directory `root`, write it to `target`, and give a summary.

    Its settings are chosen with models that lack some of the speech, and then it is trained on all. `memory`
    is in bytes. An interrupted job resumes from the folder `TARGET.checkpoint`.
    """
    with _work_folder(target) as folder:
        # Read the speech and its words.
        speech = read_speech(root, layout, failures)
        if sources.is_foreign(speech.tokens):
            log.warning("the text is not English, so its letters serve as phones; --language may do better")
            sources = replace(sources, graphemes=True)
        speech = speech.within(survey(speech.recordings, audio.channel, failures, jobs))
        with open_store(memory, jobs) as store:
            speech = cut_long(speech, sources, failures, store, jobs)
        recordings = speech.recordings
        _require_enough(recordings, root)
        words = find_words(speech.texts, sources, task)
        pronouncer = Pronouncer(words.lexicon, new_phone_set(words.lexicon, (), TopologyOptions()))
        aligner = ForcedAligner(words.transcripts, pronouncer, AlignOptions(), SilenceOptions.sil_prob)
        report_unknown_words(aligner)
        grammar = words.grammar(pronouncer, speech.texts)

        # Compute the frames.
        seconds = sum(map(recordings.duration, speech.texts))
        speakers = {recordings.speakers[key] for key in speech.texts}
        log.info("utterances %d, speakers %d, %.1f min", len(speech.texts), len(speakers), seconds / 60)
        cache, checkpoint = FrameCache(folder, jobs), features.checkpoint()
        if checkpoint:
            candidates = network_candidates(checkpoint, features.layers, recordings, cache)
            memory -= _NETWORK_MEMORY
        else:
            candidates = mfcc_candidates(recordings)
        files = cache.compute(candidates.front_end, recordings, list(speech.texts), "features", failures)
        failures.check()
        _require_enough(
            recordings.with_segments({key: recordings.index.segments[key] for key in files}), root
        )
        split = split_speech(recordings, files)

        with open_store(memory, jobs) as store:
            noisy = (
                _noisy_copies(candidates, recordings, split, cache) if checkpoint and features.augment else {}
            )
            corpus = _corpus(files, noisy, recordings, words, store)
            said = {key: words.transcripts.words[corpus.originals.get(key, key)] for key in corpus.files}
            stages = Stages(replace(aligner, transcripts=Transcripts(said)), folder, memory // 2, jobs)

            # Choose, and then train on everything.
            sat = not checkpoint and len(speakers) >= _SAT_SPEAKERS
            with silenced("speechkit"):  # the whole grammar has had the same warnings
                known = (
                    grammar if task.lm else words.grammar(pronouncer, sorted(split.training), split.held_out)
                )
            spoken = set(words.transcripts.all_words())
            leaves = leaves_for(round(seconds / candidates.front_end.frame_shift), len(spoken))
            choice = Trials(corpus, split, stages, known, sat=sat).run(candidates, leaves)
            kind = choice.kind
            corpus.align(stages, choice.model, kind, files)
            for key in sorted(files.keys() - corpus.alignments.keys()):
                failures.retract(key, "it could not be aligned; check that the transcript is its own")
            failures.check()
            log.info("training on all the speech")
            utterances = corpus.features(kind, files, copies=True)
            model = stages.triphones(
                "final",
                utterances,
                kind.history,
                corpus.alignments,
                choice.leaves,
                lda_dim=kind.lda_dim,
                sat=sat,
            )

        # Write.
        warn_of_untrained(model.hmms)
        graph = compile_graph(grammar, pronouncer, model.hmms, aligner.sil_prob)
        with create_archive(target, model_header(model.history)) as write:
            write_bundle(write, Recogniser(model, graph, words.lexicon, choice.search, choice.adapt).arrays())
    _warn_of_errors(choice, _unrecognisable(corpus.said, split, known))
    return _summary(choice, split)


def _require_enough(recordings: Recordings, root: Path) -> None:
    """Refuse speech that is too little to train on and to hold some out."""
    keys = recordings.index.segments
    seconds = sum(map(recordings.duration, keys))
    if len(keys) < _LEAST_UTTERANCES or seconds < _LEAST_SECONDS:
        raise InputError(
            f"{root} has too little speech to train on (utterances {len(keys)}, {seconds:.0f} s); "
            "give some minutes, or use transcribe with no --model"
        )


def _noisy_copies(
    candidates: Candidates, recordings: Recordings, split: Split, cache: FrameCache
) -> Mapping[str, Path]:
    """The files of frames of the held-out utterances and some others in noise, by their keys."""
    mixer = NoiseMixer(recordings, split.training, candidates.front_end.rate)
    room = _NOISY_SECONDS - sum(map(recordings.duration, split.held_out))
    keys = [*split.held_out, *even_sample(recordings, split.training, room, "noise")]
    return cache.compute(candidates.front_end, recordings, keys, "noisy copies", change=mixer)


def _corpus(
    files: Mapping[str, Path], noisy: Mapping[str, Path], recordings: Recordings, words: Words, store: Store
) -> Corpus:
    """The utterances whose frames are in `files`, with their `noisy` copies under keys of their own."""
    originals = {f"{key} in noise": key for key in noisy}
    sources = {key: key for key in files} | originals
    return Corpus(
        {**files, **{copy: noisy[key] for copy, key in originals.items()}},
        {copy: recordings.speakers[key] for copy, key in sources.items()},
        {copy: words.spoken(words.transcripts.words[key]) for copy, key in sources.items()},
        originals,
        store,
    )


def _unrecognisable(said: Mapping[str, Sequence[str]], split: Split, grammar: GrammarFst) -> Counter[str]:
    """How often each held-out word that `grammar` lacks was said."""
    known = {word.casefold() for word in grammar.words}
    return Counter(word for key in split.held_out for word in said[key] if word.casefold() not in known)


def _warn_of_errors(choice: Choice, unrecognisable: Counter[str]) -> None:
    """Warn if the recogniser lacks many of the held-out words, or gets most of them wrong."""
    if (share := unrecognisable.total() / max(1, choice.errors.words.sum())) > _MANY_UNKNOWN:
        log.warning(
            "%.0f%% of the held-out words could not be recognised, since the vocabulary lacks them: %s; "
            "give an --lm or --words that has the words to come",
            *(100 * share, list_with_counts(unrecognisable)),
        )
    if choice.errors.rate > _POOR:
        log.warning(
            "over half of the held-out words were wrong; check the transcripts with align-corpus, "
            "or give more speech or a better --lm"
        )


def _summary(choice: Choice, split: Split) -> str:
    """Two lines: what was chosen, and the held-out word error rate."""
    search = choice.search
    held_out = f"speakers ({split.speakers})" if split.speakers else "utterances of the training speakers"
    return (
        f"chose {choice.kind.name}, --lm-weight={search.lm_weight:g}, "
        f"--word-ins-penalty={search.word_ins_penalty:g} and --adapt={str(choice.adapt).lower()}\n"
        f"WER on held-out {held_out}: {choice.errors}"
    )
