"""Telling which toolkit a model comes from, and converting it."""

from pathlib import Path

from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.header import model_header
from speechkit.models.importers.htk.files import is_htk_model, read_htk_model
from speechkit.runtime.errors import InputError


def read_foreign_model(source: Path, *, mfcc_config: Path | None = None) -> GmmHmm:
    """The GMM-HMM in another toolkit's file or folder. `mfcc_config` has the options of its features."""
    if is_htk_model(source):
        return read_htk_model(source, mfcc_config)
    raise InputError(f"{source} is no model that can be imported")


def import_model(source: Path, target: str, *, mfcc_config: Path | None = None) -> GmmHmm:
    """Convert the model in `source`, write it to `target`, and return it."""
    model = read_foreign_model(source, mfcc_config=mfcc_config)
    with create_archive(target, model_header(model.history)) as write:
        write_bundle(write, model.arrays())
    return model
