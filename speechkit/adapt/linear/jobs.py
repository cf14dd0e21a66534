"""Estimating linear transforms from files to a file: the work of est-fsmaplr and est-mllr."""

from dataclasses import asdict

from speechkit.adapt.linear.estimate import with_summary
from speechkit.adapt.linear.fsmaplr import FsmaplrEstimator, FsmaplrOptions
from speechkit.adapt.linear.mllr import MllrEstimator, MllrOptions
from speechkit.adapt.speakers import EstimationJob, open_estimation
from speechkit.adapt.supervision_files import FirstPassOptions, SupervisionOptions
from speechkit.adapt.transform import MEANS, shared_class_arrays, transform_header
from speechkit.runtime.errors import OptionError


def estimate_fsmaplr(job: EstimationJob, first_pass: FirstPassOptions, options: FsmaplrOptions) -> None:
    """Write each speaker's fMLLR, CMLLR or fSMAPLR transforms, given alignments or lattices."""
    if not first_pass.has_first_pass:
        raise OptionError("fMLLR must know what was spoken; give --alignment or --lattices")
    with open_estimation(job) as run:
        model = run.model
        read = model.space.reader(run.features.name, run.features.header)
        load = run.utterance_reader(read, SupervisionOptions(**asdict(first_pass)))
        estimator = FsmaplrEstimator(model, model.for_features(read.history), options)
        shared = shared_class_arrays(model, estimator.tree.classes)
        header = transform_header(estimator.method, model.space, run.speakers, read.history, shared=shared)
        write = run.create_transforms(header)
        for estimate in with_summary(run.each_speaker(estimator, load), options.fmllr_update_type):
            write(estimate.entry())


def estimate_mllr(job: EstimationJob, supervision: SupervisionOptions, options: MllrOptions) -> None:
    """Write each speaker's MLLR transform of the model's means, given a first pass or transcripts."""
    if not supervision.has_first_pass and supervision.text is None:
        raise OptionError(
            "MLLR must know what was spoken; give --alignment, --lattices, or --text and --lexicon"
        )
    with open_estimation(job) as run:
        model = run.model
        read = model.space.reader(run.features.name, run.features.header)
        load = run.utterance_reader(read, supervision)
        write = run.create_transforms(
            transform_header("mllr", model.space, run.speakers, read.history, form=MEANS)
        )
        estimates = run.each_speaker(MllrEstimator(model, options), load)
        for estimate in with_summary(estimates, options.mllr_update_type):
            write(estimate.entry())
