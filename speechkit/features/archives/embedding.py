"""Computing a network's hidden layers for a data directory, with a new projection or an earlier one."""

from collections.abc import Collection
from dataclasses import asdict, replace
from typing import Any

from speechkit.corpus.clips import require_usable_rate
from speechkit.corpus.datadir import read_audio_index
from speechkit.features.archives.extraction import compute_features
from speechkit.features.front_ends.embeddings import EmbeddingFrontEnd, EmbeddingOptions, LayerOptions
from speechkit.features.front_ends.registry import FRONT_ENDS
from speechkit.features.history import EMBEDDINGS, History
from speechkit.features.pretrained.components import with_principal_components
from speechkit.io.archive.access import open_archive
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.text.files import input_name
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.options import flag


def _as_in(source: str, options: LayerOptions, given: Collection[str]) -> EmbeddingOptions:
    """The options that made the archive or model `source`, but for the `given` fields of `options`.

    Those must not lead to other layers, since the projection would not fit them.
    """
    with open_archive(source) as archive:
        name, first = archive.name, History.from_attributes(archive.header.attributes, archive.name).steps[0]
    if first.name != EMBEDDINGS:
        raise InputError(f"{name} does not come from {EMBEDDINGS}; give --projection a file that does")
    recorded = FRONT_ENDS[EMBEDDINGS].recorded_options(first, name)
    asked = replace(recorded, **{field: getattr(options, field) for field in given})
    if asked.model != recorded.model and "revision" not in given:
        asked = replace(asked, revision=None)  # the recorded one is another network's
    actual = EmbeddingFrontEnd(replace(asked, projection=None)).options
    for field in ("model", "revision", "layer"):
        if (had := getattr(recorded, field)) != getattr(actual, field):
            raise InputError(
                f"the projection of {name} is for {flag(field)}={had}, not {getattr(actual, field)}; "
                f"leave out {flag(field)}, or estimate a new one with --dim"
            )
    return replace(actual, projection=recorded.projection)


def compute_embeddings(
    options: LayerOptions,
    data: str,
    target: str,
    *,
    dim: int | None,
    projection: str | None,
    given: Collection[str],
    audio: AudioOptions,
    jobs: int,
    **settings: Any,
) -> None:
    """Write the hidden layers of each utterance in `data` to the archive `target`.

    They are reduced to `dim` principal components of `data`, or projected as in the file `projection`, which
    then also sets the `options` that are not named in `given`. `settings` are those of `compute_features`.
    """
    if dim is not None and projection is not None:
        raise OptionError("--dim estimates a projection, and --projection reuses one; give only one")
    chosen = EmbeddingOptions(**asdict(options)) if projection is None else _as_in(projection, options, given)
    index, name = read_audio_index(data), input_name(data)
    if dim is not None:
        require_usable_rate(index, EmbeddingFrontEnd(chosen).rate, audio, name=name)
        chosen = with_principal_components(chosen, dim, index, name, audio=audio, jobs=jobs)
    compute_features(EMBEDDINGS, chosen, data, target, audio=audio, jobs=jobs, index=index, **settings)
