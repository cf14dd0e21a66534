"""What the searches of an archive share: its features going in, and optional files coming out."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from speechkit.adapt.adaptable import Resolver, TransformOptions, open_resolver
from speechkit.features.archives.reading import open_features
from speechkit.features.history import History
from speechkit.io.archive.access import Archive
from speechkit.io.archive.entries import Header
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.models.files import StoredModel
from speechkit.runtime.failures import FailureCounter
from speechkit.search.alignment import alignment_header

T = TypeVar("T")


@dataclass(frozen=True)
class SearchInput:
    """An open archive of features that fits a model.

    The open archive cannot be sent to a cluster, so a function for workers must hold only the other fields.
    """

    archive: Archive
    resolve: Resolver
    history: History  # of the features
    frame_shift: float  # seconds between scores, and so between the frames of an alignment
    alignment_header: Header  # for an archive of its alignments

    @classmethod
    def open(
        cls,
        stack: ExitStack,
        features: str,
        model: StoredModel,
        options: TransformOptions,
        shard: Shard | None,
        failures: FailureCounter,
    ) -> Self:
        """Open `features`, or one `shard` of them, and any transforms that `options` name, on `stack`."""
        archive = stack.enter_context(open_features(features, shard, failures))
        resolve = open_resolver(stack, model, archive, options)
        history = History.from_attributes(archive.header.attributes, archive.name)
        shift = options.scorer_for(model).frame_shift(history.frame_shift)
        header = with_shard_mark(alignment_header(model.hmms.phones, shift), archive.shard)
        return cls(archive, resolve, history, shift, header)


def open_if_named(
    stack: ExitStack, opener: Callable[..., AbstractContextManager[T]], target: str | None, *arguments: Any
) -> T | None:
    """Enter `opener(target, *arguments)` on `stack` and give its writer, or None if there is no `target`."""
    return stack.enter_context(opener(target, *arguments)) if target else None
