"""Telling which toolkit a model comes from, and converting it."""

from pathlib import Path

from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.header import model_header
from speechkit.models.importers.htk.files import is_htk_model, read_htk_model
from speechkit.models.importers.kaldi.experiment import read_kaldi_experiment
from speechkit.models.importers.kaldi.files import is_zip, model_folder, open_model_files
from speechkit.models.importers.kaldi.mfa import is_mfa_model, read_mfa_model
from speechkit.runtime.errors import InputError, OptionError


def read_foreign_model(source: Path, *, mfcc_config: Path | None = None) -> GmmHmm:
    """The GMM-HMM in another toolkit's file or folder. `mfcc_config` has the options of its features."""
    if not model_folder(source) and is_htk_model(source):
        return read_htk_model(source, mfcc_config)
    if not (is_zip(source) or model_folder(source)):
        fault = "is no model that can be imported" if source.exists() else "does not exist"
        raise InputError(f"{source} {fault}; give MFA's zip, Kaldi's folder with final.mdl, or HTK's hmmdefs")
    with open_model_files(source) as files:
        if not is_mfa_model(files):
            return read_kaldi_experiment(files, mfcc_config)
        if mfcc_config:
            raise OptionError(f"{source} is MFA's model, which records its features; leave out --mfcc-config")
        return read_mfa_model(files)


def import_model(source: Path, target: str, *, mfcc_config: Path | None = None) -> GmmHmm:
    """Convert the model in `source`, write it to `target`, and return it."""
    model = read_foreign_model(source, mfcc_config=mfcc_config)
    with create_archive(target, model_header(model.history)) as write:
        write_bundle(write, model.arrays())
    return model
