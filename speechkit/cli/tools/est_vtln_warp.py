"""Estimate each speaker's warp of the frequency axis: linear VTLN."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import fields

import click
from click.core import ParameterSource

from speechkit.adapt.supervision import estimate_speakers, guided_reader
from speechkit.adapt.supervision_files import SupervisionOptions, open_supervision
from speechkit.adapt.transform import AFFINE, MEANS, transform_header
from speechkit.adapt.vtln.estimation import WarpEstimator, WarpFamily, WarpOptions, reported
from speechkit.adapt.vtln.linear_warp import Layout
from speechkit.adapt.vtln.warp_grid import GridSearch
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import (
    CONFIGS,
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    tool,
    utt2spk_option,
)
from speechkit.cli.sharding import speaker_shard_option
from speechkit.features.archive import open_speech
from speechkit.features.front_ends.filter_banks import MfccOptions, mfcc_front_end
from speechkit.features.history import History
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.kaldi.warps import write_warps
from speechkit.io.text.files import write_text
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.failures import FailureCounter

_GRID_SIZE = 21


def _stated_front_end(options: MfccOptions, histories: Mapping[str, History]) -> MfccOptions | None:
    """The front end that the user describes, which must agree with any that is recorded."""
    context = click.get_current_context()
    given = [
        f.name for f in fields(options) if context.get_parameter_source(f.name) != ParameterSource.DEFAULT
    ]
    if "vtln_function" in given:
        raise OptionError("--vtln-function is compute-mfcc's; here give --warp-function")
    if not given and (context.default_map or not context.meta[CONFIGS]):  # an empty file means the defaults
        return None
    for name, history in histories.items():
        if difference := History(history.steps[:1]).difference(mfcc_front_end(options).history()):
            raise InputError(f"{name} contradicts the MFCC options given: {difference}; mend or remove them")
    return options


@tool("""
    est-vtln-warp --utt2spk data/test/utt2spk --alignment pass1.h5 tri.h5 test.h5 warps.h5
    est-vtln-warp --utt2spk data/test/utt2spk --write-warps spk2warp tri.h5 test.h5 warps.h5
    apply-transform --utt2spk data/test/utt2spk warps.h5 test.h5 - | decode tri.h5 graph.h5 - hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("features")
@click.argument("transforms")
@utt2spk_option
@click.option("--write-warps", "table_file", metavar="FILE", help="Also write lines of `speaker ν`.")
@option_group("guidance", SupervisionOptions)
@option_group("options", WarpOptions)
@click.option(
    "--grid",
    metavar="DATA",
    help="Search a grid of exact warps instead, making FEATURES again from the audio of this data directory.",
)
@click.option("--grid-size", type=click.IntRange(2, 1000), default=_GRID_SIZE, help="Warps in that grid.")
@option_group("front_end", MfccOptions, hidden=True)
@option_group("_audio", AudioOptions, hidden=True)  # which an mfcc.conf may hold
@jobs_option
@scheduler_option
@speaker_shard_option
@encoding_option
@counts_failures
def est_vtln_warp(
    model_file: str,
    features: str,
    transforms: str,
    utt2spk: str | None,
    table_file: str | None,
    guidance: SupervisionOptions,
    options: WarpOptions,
    grid: str | None,
    grid_size: int,
    front_end: MfccOptions,
    _audio: AudioOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Find the warp ν that best fits each speaker's FEATURES to MODEL, and write its map to TRANSFORMS.

    The warp of the spectrum is an affine map of MFCCs or filter banks (Rokui et al., 2002, eq. 21), and ν
    maximises eq. 32. One word is enough. With neither --alignment nor --text, MODEL serves as one GMM of all
    speech, so nothing need be known of the words.

    ν above 1 raises the frequencies, so a woman on men's models gets about 0.85. It is Kaldi's warp factor,
    not its inverse, and `compute-mfcc --vtln-map` takes the table as it is.

    The filter bank is read from the history of FEATURES. For MFCCs from another program, give compute-mfcc's
    options with --config. They are taken to have had their mean removed, but not their variance.
    """
    if grid is None and grid_size != _GRID_SIZE:
        raise OptionError("--grid-size serves only --grid; add that, or leave it out")
    if table_file == transforms:
        raise OptionError(f"--write-warps and TRANSFORMS are both {transforms}; give each its own file")
    model, speakers = read_gmm_hmm(model_file), Speakers.read(utt2spk)
    if options.domain != "features" and model.projection is not None:
        raise InputError(
            f"a warp cannot move Gaussians behind the LDA or STC of {model.name}; leave out --domain"
        )
    space = model.space.unprojected()
    with ExitStack() as stack:
        table = stack.enter_context(open_speech(features, speakers, shard, failures))
        history = History.from_attributes(table.header.attributes)
        read = space.reader(table.name, table.header)
        stated = _stated_front_end(front_end, {table.name: history, model.name: model.history})
        layout = Layout.of(history, space.dim, table.name, stated)
        family, load = (
            WarpFamily(layout, options),
            guided_reader(read, open_supervision(stack, model, guidance)),
        )
        method, form = "vtln" if grid is None else "vtln-grid", MEANS if options.domain == "means" else AFFINE
        header = transform_header(method, space, speakers, history, form=form)
        write = stack.enter_context(create_archive(transforms, marked(header, table.shard)))
        out = None if table_file is None else stack.enter_context(write_text(table_file))

        if grid is None:
            estimator = WarpEstimator(model, model.for_features(history), family, options)
            warps = estimate_speakers(estimator, table, load, speakers, jobs, failures)
        else:
            warps = GridSearch(model, table, grid, options, grid_size).warps(
                family, load, speakers, jobs, failures
            )
        factors = {}
        for warp in reported(warps, options, centred=layout.centred):
            write(warp.entry())
            factors[warp.speaker] = warp.factor
        if out:
            write_warps(out, factors)
