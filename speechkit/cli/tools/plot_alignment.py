"""Look into one utterance: its phones' durations, and each frame's score."""

from contextlib import ExitStack

import click
import numpy as np

from speechkit.adapt.adaptable import TransformAndDurationOptions, listener
from speechkit.cli.command import encoding_option, option_group, tool
from speechkit.features.history import History
from speechkit.io.archive.access import open_archive
from speechkit.io.atomic import staged_file
from speechkit.io.text.files import nfc
from speechkit.io.text.layout import columns, visible
from speechkit.io.text.speakers import Speakers
from speechkit.models.discrete.discrete_hmm import DiscreteHmm
from speechkit.models.durations import FREE, Durations, open_durations
from speechkit.models.files import read_acoustic_model
from speechkit.models.hmm import AcousticModel
from speechkit.reports.duration_plots import ScoredPath, plot_paths
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.search.alignment import Alignment, open_alignments
from speechkit.search.phone_tokens import PhoneTokens


def _scores(model: AcousticModel, frames: Frames, alignment: Alignment) -> dict[str, Array]:
    pdfs, chosen = np.unique(alignment.occupancy(model.hmms).pdfs, return_inverse=True)
    tables = {"in all": np.concatenate(list(model.scorer.log_likelihoods(frames, pdfs)))}
    if isinstance(model, DiscreteHmm):
        coded = model.codebooks.quantise(frames, model.neighbours, model.fuzziness)
        tables |= {f"codebook {n + 1}": model.scores(coded[:, [n]], pdfs) for n in range(coded.shape[1])}
    return {name: table[np.arange(len(frames)), chosen] for name, table in tables.items()}


def _table(alignment: Alignment, model: AcousticModel, durations: Durations | None, shift: float) -> str:
    phones, step = model.hmms.phones, 1000 * shift
    tokens = PhoneTokens.of(alignment, phones.state_counts.max(), durations.edges if durations else "word")
    rows = [["phone", "start", "ms", *(("mean", "least", "most") if durations else ())]]
    for phone, place, start, length in zip(
        tokens.phones, tokens.places, tokens.starts, tokens.lengths, strict=True
    ):
        times = [start, length]
        if durations and (unit := durations.units[phone, place]) != FREE:
            times += [durations.phone_means[unit], *durations.limits[unit]]
        row = [phones.names[phone], *(f"{step * time:.0f}" for time in times)]
        rows.append(row + ["-"] * (len(rows[0]) - len(row)))
    return visible(" ".join(alignment.words)) + "\n" + columns(rows, left=1)


@tool("plot-alignment --key fash-an251-b --compare pass1.h5 tri.h5 test.h5 forced.h5 error.png")
@click.argument("model_file", metavar="MODEL")
@click.argument("features")
@click.argument("alignment_file", metavar="ALIGNMENTS")
@click.argument("png")
@click.option("--key", show_default="the first that is aligned", help="The utterance to draw.")
@click.option(
    "--compare", metavar="ARCHIVE", help="Also draw its path in these alignments, such as a wrong one."
)
@option_group("listening", TransformAndDurationOptions)
@encoding_option
def plot_alignment(
    model_file: str,
    features: str,
    alignment_file: str,
    png: str,
    key: str | None,
    compare: str | None,
    listening: TransformAndDurationOptions,
) -> None:
    """Print the durations of one utterance's phones in ALIGNMENTS, and draw its frames' scores to PNG.

    A discrete MODEL's scores are also drawn for each codebook (Hirata et al., 1989, table 8, figures 6, 7).
    With --durations, each phone's mean and limits are printed too.
    """
    if not png.lower().endswith(".png"):
        raise OptionError(f"PNG is {png}, but must be a file name that ends in .png; check the arguments")
    model, timing, paths, tables = read_acoustic_model(model_file), None, [], []
    with ExitStack() as stack:
        archive = stack.enter_context(open_archive(features, "features"))
        listen, shift = (
            listener(stack, model, archive, listening),
            History.from_attributes(archive.header.attributes).frame_shift,
        )
        sources = [
            stack.enter_context(open_alignments(one)) for one in filter(None, (alignment_file, compare))
        ]

        def wanted(name: str) -> bool:
            return all(name in one for one in sources) if key is None else name == nfc(key)

        if (entry := next((one for one in archive if wanted(one.key)), None)) is None:
            if key is not None:
                raise InputError(f"{archive.name} has no utterance {key}; check --key")
            names = " and ".join(one.name for one in sources)
            raise InputError(f"{archive.name} shares no utterance with {names}; align these same features")
        try:
            heard_by, frames = listen(entry)
            if listening.durations is not None:
                speakers = Speakers.read(listening.utt2spk)
                found = stack.enter_context(open_durations(listening.durations, speakers))
                timing = found.shared.for_model(model.hmms.phones, shift, (found.name, model.name))
                timing = timing.scaled(found.ratios(entry.key))
            for alignments in sources:
                alignments.renumber_for(model.hmms.phones, model.name)
                path = alignments.of(entry.key, len(frames))
                segments = path.phone_segments(model.hmms.phones)
                paths.append(ScoredPath(" ".join(path.words), segments, _scores(heard_by, frames, path)))
                tables.append(_table(path, model, timing, shift))
        except UtteranceError as fault:
            raise InputError(f"cannot draw {entry.key}: {fault}") from None
    with staged_file(png) as staged:
        staged.write_bytes(plot_paths(entry.key, paths, shift))
    click.echo("\n".join(tables), nl=False)
