"""Which of a tool's arguments and options name files, what each holds, and which of them are written."""

import os
import shlex
import sys
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import click

from speechkit.io.atomic import is_stream
from speechkit.io.commands import is_command
from speechkit.io.outputs.guard import PLAIN, Guard, identity
from speechkit.io.outputs.kinds import ARCHIVES, kind_of
from speechkit.io.specifiers import parse_specifier
from speechkit.runtime.errors import InputError

# What each argument holds. `>` marks the output, and `=` the input that it may replace by design.
ARGUMENTS = {
    "adapt-durations": "=durations >durations",
    "add-deltas": "=features >features",
    "align": "model lexicon transcripts features >alignment",
    "align-corpus": "recordings >aligned",
    "apply-cmvn": "=features >features",
    "apply-transform": "transform =features >features",
    "archive-info": "archive",
    "augment-data": "data >folder",
    "compare-alignments": "textgrids textgrids",
    "compute-accuracy": "transcripts nbest",
    "compute-embeddings": "audio-index >features",
    "compute-fbank": "audio-index >features",
    "compute-lpc": "audio-index >features",
    "compute-mcep": "audio-index >features",
    "compute-mfcc": "audio-index >features",
    "compute-structure": "features >features",
    "compute-wer": "transcripts transcripts",
    "copy-archive": "=archive >archive",
    "decode": "model graph features >plain",
    "decode-lattices": "lattice >plain",
    "decode-lr": "model lexicon grammar features >plain",
    "decode-structure": "structure-model features >plain",
    "enroll-words": "=structure-model transcripts features >structure-model",
    "est-adaptation": "model features >transform",
    "est-fsmaplr": "model features >transform",
    "est-mllr": "model features >transform",
    "est-splice": "transform data data >transform",
    "est-vtln-warp": "model features >transform",
    "grammar-info": "grammar lexicon",
    "import-corpus": "name folder >folder",
    "import-model": "foreign-model >model",
    "join-data": "data >folder",
    "make-graph": "model lexicon language >graph",
    "make-report": "results >html",
    "plot-alignment": "model features alignment >picture",
    "plot-archive": "archive >picture",
    "rescore-lattices": "arpa arpa lattice >lattice",
    "splice-feats": "=features >features",
    "subset-data": "data >folder",
    "synth-corpus": ">folder",
    "train-discrete": "lexicon transcripts features codebooks >model",
    "train-dnn": "model alignment features >model",
    "train-durations": "alignment >durations",
    "train-g2p": "lexicon >g2p",
    "train-gmm": "lexicon transcripts features >model",
    "train-lm": "transcripts >arpa",
    "train-recogniser": "recordings >model",
    "train-splice": "features features >transform",
    "train-structure": "transcripts features >structure-model",
    "train-vq": "features >codebooks",
    "transcribe": "model graph recordings >plain",
    "validate-data": "data",
}
# The same for a tool's second form, which has fewer arguments.
SHORT_FORMS = {"transcribe": "recordings >transcription"}
# Any other --write-… option writes plain lines, and any other whose value is shown as a path reads it.
OPTIONS = {
    "--babble": "data",
    "--init": "=model",
    "--write-alignment": ">alignment",
    "--write-comparison": ">results",
    "--write-lattices": ">lattice",
    "--write-nbest": ">nbest",
    "--write-parses": ">nbest",
    "--write-pdfs": ">features",
    "--write-phone-ctm": ">ctm",
    "--write-phone-mlf": ">mlf",
    "--write-plot": ">picture",
    "--write-results": ">results",
    "--write-weights": ">features",
    "--write-word-confidence": ">ctm",
    "--write-word-ctm": ">ctm",
    "--write-word-mlf": ">mlf",
}
_PATH_METAVARS = (
    "FILE ARCHIVE MODEL NAME|FOLDER|FILE PATH PATH|NAME FOLDER DIR DATA PNG NBEST OTHER OTHER_HYP"
)
_PARTIAL = ("shard", "segments")  # with these options, an output in place would lose the rest of its input

FOLDERS = frozenset({"data", "recordings", "folder"})
_WRITTEN = {
    "plain": PLAIN,
    "archive": frozenset(ARCHIVES),
    "nbest": PLAIN | {"nbest"},  # a list of digits or of empty sentences shows no form
    "folder": FOLDERS,
    "aligned": FOLDERS,
    "transcription": PLAIN
    | FOLDERS
    | {"nbest", "subtitles", "ctm", "json", "textgrid"},  # the tool narrows it
}


@dataclass(frozen=True)
class Role:
    """What an argument or an option names."""

    holds: str
    is_output: bool = False
    in_place: bool = False
    is_argument: bool = False

    @property
    def written(self) -> frozenset[str]:
        """The kinds of file that this output can be."""
        return _WRITTEN.get(self.holds, frozenset({self.holds}))

    @property
    def required_suffix(self) -> str:
        """How this argument's name must end. The tool itself refuses any other, even with --overwrite."""
        return {"picture": ".png", "html": ".html"}.get(self.holds, "")


def roles(command: click.Command) -> dict[click.Parameter, Role]:
    """The role of each argument of a tool, in order, and then of each option that names a file."""
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    short = SHORT_FORMS.get(str(command.name), "").split()
    marks = short if len(short) == len(arguments) else ARGUMENTS.get(str(command.name), "").split()
    marked: dict[click.Parameter, str] = dict(zip(arguments, marks, strict=False))
    for option in command.params:
        if isinstance(option, click.Option):
            if (flag := option.opts[0]) in OPTIONS:
                marked[option] = OPTIONS[flag]
            elif option.metavar in _PATH_METAVARS.split():
                marked[option] = ">plain" if flag.startswith("--write-") else "file"
    return {
        one: Role(mark.lstrip(">="), mark[0] == ">", mark[0] == "=", one in arguments)
        for one, mark in marked.items()
    }


def _given(ctx: click.Context) -> list[tuple[Role, str]]:
    """Each path that the user gave, with its role."""
    given = []
    for parameter, role in roles(ctx.command).items():
        value = ctx.params.get(str(parameter.name))
        given += [(role, str(one)) for one in (value if isinstance(value, tuple) else [value]) if one]
    return given


def _files_read(value: str) -> list[str]:
    """The paths that an input names: itself, what follows `ark:` or the like, or the words of a command."""
    with suppress(InputError, ValueError):  # the tool reports these
        specifier = parse_specifier(value)
        path = specifier.path if specifier else value
        return shlex.split(path.strip(" |")) if is_command(path) else [path]
    return []


def _files_written(value: str, kinds: frozenset[str]) -> Iterator[tuple[str, frozenset[str]]]:
    """Yield each path that an output of `kinds` names, with the kinds that the file there can be."""
    if kinds.isdisjoint(ARCHIVES) or (specifier := parse_specifier(value, writing=True)) is None:
        yield value, kinds
    elif specifier.form.startswith("ark"):
        path, _, index = (
            specifier.path.partition(",") if "scp" in specifier.form else (specifier.path, "", "")
        )
        is_hdf5 = path.lower().endswith((".h5", ".hdf5")) and not specifier.has("t")
        table = kinds if is_hdf5 else kinds & {"features", "transform"} | {"table", "numbers"}
        named = ((path, table), (index, frozenset({"index"})))
        yield from ((name, held) for name, held in named if name and not is_command(name))


def _is_recording_in(path: Path, folders: list[Path]) -> bool:
    """Whether `path` is a recording in one of the input `folders`."""
    place = path.resolve()
    return any(map(place.is_relative_to, folders)) and kind_of(path, place=place) == "audio"


def _note_inputs(ctx: click.Context, guard: Guard) -> set[Hashable]:
    """Tell `guard` of the files that a command line reads. Gives those that its output may rewrite."""
    is_whole = not any(ctx.params.get(name) for name in _PARTIAL)
    rewritten = set()
    guard.note(sys.stdin)
    for role, value in _given(ctx):
        for name in [] if role.is_output or role.holds == "name" else _files_read(value):
            source = sys.stdin if name == "-" else Path(name)
            guard.note(source)
            if role.in_place and is_whole and not is_command(value):
                rewritten.add(identity(source))
    return rewritten


def _outputs(given: list[tuple[Role, str]]) -> Iterator[tuple[Role, str, frozenset[str]]]:
    """Yield the role, the path and the possible kinds of each file that a command line writes."""
    for role, value in given:
        if role.is_output and role.written != FOLDERS:
            kinds = role.written
            if role.holds == "archive" and (copied := kind_of(Path(given[0][1]))) in ARCHIVES:
                kinds = frozenset({str(copied)})
            yield from ((role, *file) for file in _files_written(value, kinds))


def _require_distinct(names: list[str]) -> None:
    """Refuse two outputs that are one file. Standard output may be named twice."""
    seen: dict[Hashable, str] = {}
    for name in names:
        if is_stream(name):
            key = identity(sys.stdout) if name == "-" else None
        else:
            key = identity(Path(name)) or os.path.normcase(os.path.realpath(name))
        if key in seen and (name, seen[key]) != ("-", "-"):
            raise InputError(f"{name} is named for two outputs; give each its own file")
        if key:
            seen[key] = name


def check_outputs(ctx: click.Context, guard: Guard) -> None:
    """Refuse, before any work, each output of a command line that breaks the rule of `guard`."""
    rewritten, given = _note_inputs(ctx, guard), _given(ctx)
    inputs = [Path(os.path.realpath(value)) for role, value in given if not role.is_output]
    guard.self_kept = {Path(value).resolve() for role, value in given if role.holds == "aligned"}
    outputs = list(_outputs(given))
    _require_distinct([name for _, name, _ in outputs])
    for role, name, kinds in outputs:
        if name == "-" and guard.reads(sys.stdout) and not guard.overwrite:
            raise guard.refusal("standard output goes to a file that is an input")
        if is_stream(name) or (role.is_argument and not name.lower().endswith(role.required_suffix)):
            continue
        path = Path(name)
        if role.is_argument and identity(path) in rewritten and kind_of(path) in ARCHIVES:
            guard.in_place.add(identity(path))
        if _is_recording_in(path, inputs):
            guard.note(path)
        guard.check(path, kinds | {"json"} if ctx.params.get("live") else kinds)  # which the tool narrows
