"""One aligned utterance in detail: a table of its phones' durations, and a plot of its frames' scores."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from speechkit.adapt.adaptable import TransformAndDurationOptions, open_resolver
from speechkit.features.history import History
from speechkit.io.archive.access import Archive, open_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.atomic import staged_file
from speechkit.io.text.files import nfc
from speechkit.io.text.layout import columns, visible
from speechkit.io.text.speakers import Speakers
from speechkit.models.discrete.discrete_hmm import DiscreteHmm
from speechkit.models.durations import FREE, Durations, open_durations
from speechkit.models.files import read_acoustic_model
from speechkit.models.hmm import AcousticModel
from speechkit.reports.plots.durations import ScoredPath, plot_paths
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.search.alignment import Alignment, Alignments, open_alignments
from speechkit.search.phone_tokens import PhoneTokens


def _frame_scores(model: AcousticModel, frames: Frames, alignment: Alignment) -> dict[str, Array]:
    """(time,) Each frame's log-likelihood in its aligned state: in all, and by codebook if there are any."""
    pdfs, pdf_columns = np.unique(alignment.occupancy(model.hmms).pdfs, return_inverse=True)
    tables = {"in all": np.concatenate(list(model.scorer.log_likelihoods(frames, pdfs)))}
    if isinstance(model, DiscreteHmm):
        coded = model.codebooks.quantise(frames, model.neighbours, model.fuzziness)
        tables |= {f"codebook {n + 1}": model.scores(coded[:, [n]], pdfs) for n in range(coded.shape[1])}
    return {name: table[np.arange(len(table)), pdf_columns] for name, table in tables.items()}


def _duration_table(
    alignment: Alignment, model: AcousticModel, durations: Durations | None, shift: float
) -> str:
    """The words, then each phone's start and length in ms, with its mean and limits if there are `durations`.

    `shift` is the frame shift in seconds.
    """
    phones, frame_ms = model.hmms.phones, 1000 * shift
    tokens = PhoneTokens.of(alignment, phones.state_counts.max(), durations.edges if durations else "word")
    rows = [["phone", "start", "ms", *(("mean", "least", "most") if durations else ())]]
    for phone, place, start, length in zip(
        tokens.phones, tokens.places, tokens.starts, tokens.lengths, strict=True
    ):
        times = [start, length]
        if durations and (unit := durations.units[phone, place]) != FREE:
            times += [durations.phone_means[unit], *durations.limits[unit]]
        row = [phones.names[phone], *(f"{frame_ms * time:.0f}" for time in times)]
        rows.append(row + ["-"] * (len(rows[0]) - len(row)))
    return visible(" ".join(alignment.words)) + "\n" + columns(rows, left=1)


def _find_utterance(archive: Archive, key: str | None, sources: Sequence[Alignments]) -> Entry:
    """The features of the utterance `key` or, without one, of the first that all `sources` have aligned."""
    for entry in archive:
        is_wanted = all(entry.key in source for source in sources) if key is None else entry.key == nfc(key)
        if is_wanted:
            return entry
    if key is not None:
        raise InputError(f"{archive.name} has no utterance {key}; check --key")
    names = " and ".join(source.name for source in sources)
    raise InputError(f"{archive.name} shares no utterance with {names}; align these same features")


def draw_alignments(
    model_file: str,
    features: str,
    alignment_files: Sequence[str],
    png: str,
    *,
    key: str | None,
    adaptation: TransformAndDurationOptions,
) -> list[str]:
    """Draw the frame scores of one utterance's path in each of `alignment_files` to the file `png`.

    Returns a text table of the phones' durations for each path. Without a `key`, the utterance is the first
    that they all hold.
    """
    model, durations, paths, tables = read_acoustic_model(model_file), None, [], []
    phones = model.hmms.phones
    with ExitStack() as stack:
        archive = stack.enter_context(open_archive(features, "features"))
        resolve = open_resolver(stack, model, archive, adaptation)
        scorer = adaptation.scorer_for(model)
        shift = scorer.frame_shift(
            History.from_attributes(archive.header.attributes, archive.name).frame_shift
        )
        sources = [stack.enter_context(open_alignments(file)) for file in alignment_files]
        entry = _find_utterance(archive, key, sources)
        try:
            adapted, frames = resolve(entry)
            if adaptation.durations is not None:
                speakers = Speakers.read(adaptation.utt2spk)
                duration_file = stack.enter_context(open_durations(adaptation.durations, speakers))
                durations = duration_file.shared.for_model(phones, shift, (duration_file.name, model.name))
                durations = durations.scaled(duration_file.ratios(entry.key))
            for source in sources:
                source.renumber_for(phones, model.name)
                alignment = source.of(entry.key, int(scorer.row_counts(np.array(len(frames)))))
                scores = _frame_scores(adapted, frames, alignment)
                paths.append(ScoredPath(" ".join(alignment.words), alignment.phone_segments(phones), scores))
                tables.append(_duration_table(alignment, model, durations, shift))
        except UtteranceError as fault:
            raise InputError(f"cannot draw {entry.key}: {fault}") from None
    with staged_file(png) as staged:
        staged.write_bytes(plot_paths(entry.key, paths, shift))
    return tables
