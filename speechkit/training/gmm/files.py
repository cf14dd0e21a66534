"""Training a GMM-HMM from the input files to the model file, as train-gmm does."""

from contextlib import ExitStack
from pathlib import Path

from speechkit.adapt.vtln.estimation import WarpFamilyOptions
from speechkit.features.archives.speakers import note_forgotten_speakers
from speechkit.features.history import History
from speechkit.features.space import FeatureSpace, uniform_reader
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcripts import TranscriptOptions, Transcripts, write_unknown_words
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.checkpoint import checkpoint_beside, is_named_file
from speechkit.io.store import open_store
from speechkit.io.text.speakers import Speakers
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.gmm.gmm_hmm import read_projection
from speechkit.models.header import model_header
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import on_cluster
from speechkit.search.aligner import AlignOptions
from speechkit.search.alignment import open_alignments
from speechkit.training.examples import Labeller, load_examples
from speechkit.training.gmm.spaces import SpaceOptions
from speechkit.training.gmm.statistics import UpdateOptions
from speechkit.training.gmm.trainer import GmmTrainer, ScheduleOptions
from speechkit.training.topology import TopologyOptions, inherited_phone_set, new_phone_set
from speechkit.training.tying import TreeOptions


def _check_options(
    tree: TreeOptions,
    spaces: SpaceOptions,
    warps: WarpFamilyOptions,
    *,
    flat_start: bool,
    has_speakers: bool,
    has_projection: bool,
) -> None:
    """Raise an OptionError if the options contradict each other, or if one of them would do nothing."""
    for name, value in {
        "--leaves": tree.leaves,
        "--lda-dim": spaces.lda_dim,
        "--stc": spaces.stc,
        "--sat": spaces.sat,
        "--vtln": spaces.vtln,
    }.items():
        if value and flat_start:
            raise OptionError(f"{name} needs --alignment; train monophones and align with them first")
    if has_speakers and not (spaces.sat or spaces.vtln):
        raise OptionError("--utt2spk serves only --sat and --vtln; add one, or leave it out")
    if warps != WarpFamilyOptions() and not spaces.vtln:
        raise OptionError("the options of a warp serve only --vtln; add that, or leave them out")
    if warps.min_warp == warps.max_warp:
        raise OptionError(
            "one warp for every speaker normalises nothing; give --min-warp and --max-warp a range"
        )
    if spaces.vtln and (spaces.lda_dim or spaces.stc or spaces.sat or has_projection):
        raise OptionError(
            "--vtln does not go with LDA, STC or SAT in one run; "
            "warp the features with est-vtln-warp and apply-transform, and train on those"
        )


def train_gmm(
    lexicon_file: str,
    text: str,
    features: str,
    model: str,
    *,
    alignment: str | None,
    tree: TreeOptions,
    schedule: ScheduleOptions,
    spaces: SpaceOptions,
    warps: WarpFamilyOptions,
    projection: str | None,
    utt2spk: str | None,
    topology: TopologyOptions,
    update: UpdateOptions,
    transcript_options: TranscriptOptions,
    write_unknown: str | None,
    search: AlignOptions,
    seed: int,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Train a GMM-HMM on the archive `features` and the transcripts `text`, and write it to `model`.

    The arguments are those of train-gmm, with `memory` in bytes. It resumes from a checkpoint beside `model`.
    """
    _check_options(
        tree,
        spaces,
        warps,
        flat_start=alignment is None,
        has_speakers=utt2spk is not None,
        has_projection=bool(projection),
    )
    speakers, projected = Speakers.read(utt2spk), None if projection is None else read_projection(projection)
    lexicon = read_lexicon(lexicon_file)
    transcripts = Transcripts.read(text, lexicon)
    with checkpoint_beside(model) as checkpoint, ExitStack() as stack:
        archive = stack.enter_context(open_archive(features, "features"))
        if utt2spk is None and (spaces.sat or spaces.vtln):
            note_forgotten_speakers(archive.header, archive.name)
        if alignment is None:
            alignments, phones = None, new_phone_set(lexicon, transcripts.all_words(), topology)
        else:
            alignments = stack.enter_context(open_alignments(alignment))
            phones = inherited_phone_set(alignments.phones, alignments.name, lexicon, topology)
        pronouncer = Pronouncer(lexicon, phones)
        write_unknown_words(stack, write_unknown, transcripts.check_words(pronouncer, transcript_options))
        read = (projected.reader if projected else uniform_reader)(archive.name, archive.header)
        history = (
            projected.history
            if projected
            else History.from_attributes(archive.header.attributes, archive.name)
        )
        write = stack.enter_context(create_archive(model, model_header(history)))
        labeller = Labeller(
            transcripts, speakers, pronouncer, alignments, silence=transcript_options.sil_prob > 0
        )
        if on_cluster():  # all the data goes where the workers can see it
            shared = Path(model if is_named_file(model) else "model").absolute()
            store = stack.enter_context(open_store(0, beside=shared))
        else:
            store = stack.enter_context(open_store(memory, jobs))
        examples = load_examples(archive, read, labeller, failures, store, warped=spaces.vtln)
        trainer = GmmTrainer(
            examples=examples,
            store=store,
            pronouncer=pronouncer,
            schedule=schedule,
            tree=tree,
            spaces=spaces,
            warps=warps,
            update=update,
            align=search,
            sil_prob=transcript_options.sil_prob,
            flat_start=alignment is None,
            seed=seed,
            jobs=jobs,
        )
        space = projected or FeatureSpace(history, examples[0].frames.shape[1], model)
        write_bundle(write, trainer.train(space, failures, checkpoint).arrays())
