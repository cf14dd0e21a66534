"""Train a GMM-HMM: monophones, whole words or tied triphones, with LDA, STC, SAT or VTLN."""

from contextlib import ExitStack
from pathlib import Path

import click

from speechkit.adapt.vtln.estimation import FamilyOptions
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import (
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
    tool,
    utt2spk_option,
)
from speechkit.cli.memory import memory_option
from speechkit.cli.unknown_words import write_unknown_option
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
from speechkit.training.gmm.trainer import ScheduleOptions, Trainer
from speechkit.training.topology import TopologyOptions, inherited_phone_set, new_phone_set
from speechkit.training.tying import TreeOptions


@tool("""
    train-gmm data/lexicon.txt data/train/text train.h5 mono.h5
    train-gmm --alignment ali.h5 --leaves 1800 --gaussians 9000 \\
      data/lexicon.txt data/train/text train.h5 tri.h5
""")
@click.argument("lexicon_file", metavar="LEXICON")
@click.argument("text")
@click.argument("features")
@click.argument("model")
@click.option("--alignment", metavar="ARCHIVE", help="Start from these alignments, not from a flat start.")
@option_group("tree", TreeOptions)
@option_group("schedule", ScheduleOptions)
@option_group("spaces", SpaceOptions)
@option_group("warps", FamilyOptions)
@click.option("--projection", metavar="MODEL", help="Start from this model's LDA and STC matrices.")
@utt2spk_option
@option_group("topology", TopologyOptions)
@option_group("update", UpdateOptions)
@option_group("wording", TranscriptOptions)
@write_unknown_option
@option_group("search", AlignOptions)
@seed_option
@jobs_option
@memory_option
@scheduler_option
@encoding_option
@counts_failures
def train_gmm(
    lexicon_file: str,
    text: str,
    features: str,
    model: str,
    alignment: str | None,
    tree: TreeOptions,
    schedule: ScheduleOptions,
    spaces: SpaceOptions,
    warps: FamilyOptions,
    projection: str | None,
    utt2spk: str | None,
    topology: TopologyOptions,
    update: UpdateOptions,
    wording: TranscriptOptions,
    write_unknown: str | None,
    search: AlignOptions,
    seed: int,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Train MODEL on FEATURES, whose transcripts are in TEXT and pronunciations in LEXICON.

    It makes monophones from a flat start, unless --alignment and --leaves ask for triphones. Their context
    crosses word boundaries, and decision trees tie their states by questions found from the data.
    LDA and STC matrices are kept in MODEL, and applied by every tool that uses it. After --sat or --vtln it
    also holds a first-pass model, for unadapted features. Each iteration logs the log-likelihood per frame.
    If it is interrupted, the same command resumes from MODEL.checkpoint.
    """
    for name, value in {
        "--leaves": tree.leaves,
        "--lda-dim": spaces.lda_dim,
        "--stc": spaces.stc,
        "--sat": spaces.sat,
        "--vtln": spaces.vtln,
    }.items():
        if value and alignment is None:
            raise OptionError(f"{name} needs --alignment; train monophones and align with them first")
    if utt2spk is not None and not (spaces.sat or spaces.vtln):
        raise OptionError("--utt2spk serves only --sat and --vtln; add one, or leave it out")
    if warps != FamilyOptions() and not spaces.vtln:
        raise OptionError("the options of a warp serve only --vtln; add that, or leave them out")
    if warps.min_warp == warps.max_warp:
        raise OptionError(
            "one warp for every speaker normalises nothing; give --min-warp and --max-warp a range"
        )
    if spaces.vtln and (spaces.lda_dim or spaces.stc or spaces.sat or projection):
        raise OptionError(
            "--vtln does not go with LDA, STC or SAT in one run; "
            "warp the features with est-vtln-warp and apply-transform, and train on those"
        )
    speakers, earlier = Speakers.read(utt2spk), None if projection is None else read_projection(projection)
    lexicon = read_lexicon(lexicon_file)
    transcripts = Transcripts.read(text, lexicon)
    with checkpoint_beside(model) as checkpoint, ExitStack() as stack:
        archive = stack.enter_context(open_archive(features, "features"))
        if alignment is None:
            alignments, phones = None, new_phone_set(lexicon, transcripts.all_words(), topology)
        else:
            alignments = stack.enter_context(open_alignments(alignment))
            phones = inherited_phone_set(alignments.phones, alignments.name, lexicon, topology)
        pronouncer = Pronouncer(lexicon, phones)
        write_unknown_words(stack, write_unknown, transcripts.check_words(pronouncer, wording))
        read = (earlier.reader if earlier else uniform_reader)(archive.name, archive.header)
        history = earlier.history if earlier else History.from_attributes(archive.header.attributes)
        write = stack.enter_context(create_archive(model, model_header(history)))
        label = Labeller(transcripts, speakers, pronouncer, alignments, silence=wording.sil_prob > 0)
        if on_cluster():  # all the data goes where the workers can see it
            shared = Path(model if is_named_file(model) else "model").absolute()
            store = stack.enter_context(open_store(0, beside=shared))
        else:
            store = stack.enter_context(open_store(memory, jobs))
        examples = load_examples(archive, read, label, failures, store, warped=spaces.vtln)
        trainer = Trainer(
            examples=examples,
            store=store,
            pronouncer=pronouncer,
            schedule=schedule,
            tree=tree,
            spaces=spaces,
            warps=warps,
            update=update,
            align=search,
            sil_prob=wording.sil_prob,
            flat_start=alignment is None,
            seed=seed,
            jobs=jobs,
        )
        space = earlier or FeatureSpace(history, examples[0].frames.shape[1], model)
        write_bundle(write, trainer.train(space, failures, checkpoint).arrays())
