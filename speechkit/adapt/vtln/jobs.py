"""Estimating warps from files to a file: the work of est-vtln-warp."""

from speechkit.adapt.speakers import EstimationJob, open_estimation
from speechkit.adapt.supervision_files import SupervisionOptions
from speechkit.adapt.transform import AFFINE, MEANS, transform_header
from speechkit.adapt.vtln.estimation import WarpEstimator, WarpFamily, WarpOptions, with_warp_summary
from speechkit.adapt.vtln.linear_warp import FeatureLayout
from speechkit.adapt.vtln.warp_grid import GridSearch
from speechkit.features.front_ends.filter_banks import MfccOptions, mfcc_front_end
from speechkit.features.history import History
from speechkit.io.kaldi.warps import write_warps
from speechkit.io.text.files import write_text
from speechkit.runtime.errors import InputError, OptionError

GRID_SIZE = 21  # warps


def _require_front_end(front_end: MfccOptions, history: History, name: str) -> None:
    """Raise an InputError if `history` records another front end than the one that the user describes."""
    if difference := History(history.steps[:1]).difference(mfcc_front_end(front_end).history()):
        raise InputError(f"{name} contradicts the MFCC options given: {difference}; mend or remove them")


def estimate_warps(
    job: EstimationJob,
    supervision: SupervisionOptions,
    options: WarpOptions,
    *,
    front_end: MfccOptions | None = None,
    grid: str | None = None,
    grid_size: int = GRID_SIZE,
    table_file: str | None = None,
) -> None:
    """Write the map of each speaker's warp, and to any `table_file` lines of `speaker ν`.

    `front_end` describes features that have no history. With `grid`, the data directory of the features,
    exact warps of the audio are searched in place of linear ones.
    """
    if grid is None and grid_size != GRID_SIZE:
        raise OptionError("--grid-size serves only --grid; add that, or leave it out")
    if table_file == job.transforms:
        raise OptionError(f"--write-warps and TRANSFORMS are both {job.transforms}; give each its own file")
    with open_estimation(job) as run:
        model, features, history = run.model, run.features, run.history
        if options.domain != "features" and model.projection is not None:
            raise InputError(
                f"a warp cannot move Gaussians behind the LDA or STC of {model.name}; leave out --domain"
            )
        space = model.space.unprojected()
        read = space.reader(features.name, features.header)
        if front_end is not None:
            _require_front_end(front_end, history, features.name)
            _require_front_end(front_end, model.history, model.name)
        layout = FeatureLayout.of(history, space.dim, features.name, front_end)
        family = WarpFamily(layout, options)
        load = run.utterance_reader(read, supervision, for_warp=True)
        method, form = "vtln" if grid is None else "vtln-grid", MEANS if options.domain == "means" else AFFINE
        write = run.create_transforms(transform_header(method, space, run.speakers, history, form=form))
        table = None if table_file is None else run.stack.enter_context(write_text(table_file))

        if grid is None:
            warps = run.each_speaker(WarpEstimator(model, model.for_features(history), family, options), load)
        else:
            warps = GridSearch(run, grid, options, grid_size).warps(family, load)
        factors = {}
        for warp in with_warp_summary(warps, options, centred=layout.centred):
            write(warp.entry())
            factors[warp.speaker] = warp.factor
        if table:
            write_warps(table, factors)
