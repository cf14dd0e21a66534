"""Reading supervision from the files that --alignment, --lattices, or --text and --lexicon, name."""

from contextlib import ExitStack
from dataclasses import dataclass

from speechkit.adapt.supervision import SupervisionSource, aligned, transcribed, unsupervised
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.graph.transcripts import TranscriptOptions, Transcripts
from speechkit.io.archive.access import open_table
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options, option
from speechkit.search.aligner import AlignOptions
from speechkit.search.alignment import open_alignments
from speechkit.search.lattice.archive import KIND
from speechkit.search.lattice.occupancy import LatticeOccupancies

_POSTERIOR_SCALE = 0.2  # chosen by recipes/adaptation/lattices_dev.sh


@dataclass(frozen=True, kw_only=True)
class FirstPassOptions(Options):
    """Which archive gives the states of the frames."""

    alignment: str | None = option(
        None,
        "From `decode --write-alignment` (unsupervised) or from `align` (supervised).",
        shown_as="ARCHIVE",
    )
    lattices: str | None = option(
        None,
        "From `decode --write-lattices`: learn from every path, in proportion to its posterior.",
        shown_as="ARCHIVE",
    )
    posterior_scale: float = option(
        _POSTERIOR_SCALE,
        "With --lattices, multiply each path's cost by this. Less spreads the posterior over more paths.",
        above=0,
        most=1e6,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.alignment is not None and self.lattices is not None:
            raise OptionError("--alignment and --lattices both say what was spoken; give only one")
        if self.lattices is None and self.posterior_scale != _POSTERIOR_SCALE:
            raise OptionError("--posterior-scale serves only --lattices; add that, or leave it out")

    @property
    def has_first_pass(self) -> bool:
        """Whether alignments or lattices are named."""
        return self.alignment is not None or self.lattices is not None


@dataclass(frozen=True, kw_only=True)
class _SupervisionFiles(FirstPassOptions):
    text: str | None = option(
        None, "Transcripts, for Baum-Welch occupancies in place of an alignment.", shown_as="FILE"
    )
    lexicon: str | None = option(None, "Pronunciations, for --text.", shown_as="FILE")


@dataclass(frozen=True, kw_only=True)
class SupervisionOptions(AlignOptions, TranscriptOptions, _SupervisionFiles):
    """Which files say what was spoken, and how a transcript is aligned."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.has_first_pass and self.text is not None:
            first_pass = "--lattices" if self.alignment is None else "--alignment"
            raise OptionError(f"{first_pass} and --text both say what was spoken; give only one")
        if (self.text is None) != (self.lexicon is None):
            raise OptionError("--text and --lexicon go together; give both, or neither")


def open_supervision(stack: ExitStack, model: GmmHmm, options: SupervisionOptions) -> SupervisionSource:
    """Open the files that `options` name on `stack`, and give the source of each utterance's supervision."""
    hmms = model.hmms
    if options.alignment is not None:
        alignments = stack.enter_context(open_alignments(options.alignment))
        alignments.renumber_for(hmms.phones, model.name)
        return lambda key, length: aligned(alignments.of(key, length).occupancy(hmms))
    if options.lattices is not None:
        table = stack.enter_context(open_table(options.lattices, KIND))
        lattices = LatticeOccupancies(table, hmms, model.name, options.posterior_scale)
        return lambda key, length: aligned(lattices.of(key, length))
    if options.text is None or options.lexicon is None:
        return lambda *_: unsupervised
    lexicon = read_lexicon(options.lexicon)
    transcripts, pronouncer = Transcripts.read(options.text, lexicon), Pronouncer(lexicon, hmms.phones)
    transcripts.check_words(pronouncer, options)
    return lambda key, _: transcribed(
        transcript_graph(transcripts.words_of(key), pronouncer, hmms, options.sil_prob), options
    )
