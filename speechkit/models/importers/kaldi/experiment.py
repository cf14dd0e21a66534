"""The folder of one of Kaldi's GMM experiments, such as exp/tri3."""

import logging
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from speechkit.features.cmvn import CmvnOptions
from speechkit.features.context import DeltaOptions, SpliceOptions
from speechkit.features.front_ends.filter_banks import MfccOptions
from speechkit.io.text.files import read_text
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.importers.kaldi.files import ModelFiles
from speechkit.models.importers.kaldi.gmm import assemble, feature_space, read_kaldi_model, read_occupancy
from speechkit.models.importers.kaldi.phones import SYMBOLS, kaldi_phones, read_symbols
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.options import Options

log = logging.getLogger(__name__)

Group = TypeVar("Group", bound=Options)

_LDA = "final.mat"
_LEVELS = 3  # folders above an experiment in which conf/ is looked for
_TRUTHS = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}
# Options of compute-mfcc-feats that leave a frame's values as they are.
_IDLE = (
    "allow_downsample allow_upsample channel debug_mel max_feature_vectors min_duration output_format verbose"
)
_OTHER_FEATURES = {
    "PLP": ("lpc_order", "compress_factor", "cepstral_scale"),
    "pitch": ("min_f0", "max_f0", "add_pov_feature", "nccf_ballast"),
    "filter-bank": ("use_log_fbank", "use_power"),
}


def _parse_options(text: str, group: type[Group], name: Path, idle: Collection[str] = ()) -> Group:
    """The options of `group` in the text of Kaldi's file `name`. Any others but `idle` are refused."""
    types, values = get_type_hints(group), dict[str, Any]()
    for setting in re.sub("#.*", "", text).split():
        flag, _, value = setting.partition("=")
        key = flag.removeprefix("--").replace("-", "_")
        if kind := next((kind for kind, keys in _OTHER_FEATURES.items() if key in keys), None):
            raise InputError(
                f"{name} describes {kind} features, which cannot be imported; give a model on MFCCs"
            )
        if key in idle or setting == "--subtract-mean=false":
            continue
        if key not in types or not flag.startswith("--"):
            raise InputError(
                f"{name} has {setting[:60]!r}, which cannot be reproduced; give a model trained without it"
            )
        try:
            values[key] = _TRUTHS[value.lower()] if types[key] is bool else types[key](value)
        except (KeyError, ValueError):
            raise InputError(f"{name}: {flag} cannot be {value[:40]!r}; write --name=value") from None
    try:
        return group(**values)
    except OptionError as fault:
        raise InputError(f"{name}: {fault}") from None


def _find_mfcc_config(folder: Path) -> Path:
    """The conf/mfcc.conf of the recipe that made the experiment in `folder`."""
    advice = "give its MFCCs' options to `import-model --mfcc-config` (an empty file for Kaldi's defaults)"
    places = (
        one for path in (folder.absolute(), folder.resolve()) for one in [path, *path.parents[:_LEVELS]]
    )
    for conf in (place / "conf" for place in places) if folder.is_dir() else ():
        if (conf / "plp.conf").is_file():
            raise InputError(
                f"{folder} may be a model on PLP features, which cannot be imported: {conf} has plp.conf; "
                f"if it is not, {advice}"
            )
        if (config := conf / "mfcc.conf").is_file():
            return config
    raise InputError(f"{folder} does not record its features, and no conf/mfcc.conf is above it; {advice}")


def read_kaldi_experiment(files: ModelFiles, mfcc_config: Path | None) -> GmmHmm:
    """The model that Kaldi's steps/ scripts left in `files`. Missing options have Kaldi's defaults."""
    model = read_kaldi_model(files)
    if SYMBOLS not in files:
        raise InputError(
            f"{files.path} has no {SYMBOLS}; copy it there from the lang folder, such as data/lang"
        )
    silence = files.text("optional_silence.txt").strip() or "sil"
    phones = kaldi_phones(read_symbols(files), model.hmms, str(files.path), silence)

    def options(name: str, group: type[Group]) -> Group:
        return _parse_options(files.text(name), group, files.path / name)

    config = mfcc_config or _find_mfcc_config(files.path)
    mfcc = _parse_options(read_text(config), MfccOptions, config, _IDLE.split())
    cmvn = options("cmvn_opts", CmvnOptions)
    if "cmvn_opts" not in files and files.text("norm_vars").strip() == "true":  # as older scripts wrote it
        cmvn = CmvnOptions(norm_vars=True)
    context = options("splice_opts", SpliceOptions) if _LDA in files else options("delta_opts", DeltaOptions)
    normalising = [cmvn.step(per="speaker")] if cmvn.norm_means else []
    space = feature_space(files, model.means.shape[1], mfcc, normalising, context, _LDA)
    imported = assemble(files, model, phones, space, read_occupancy(files, model))
    if mfcc_config is None:
        log.info(
            "the features are taken to be MFCCs with the options in %s; --mfcc-config names others", config
        )
    return imported
