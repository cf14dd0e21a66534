"""Reading supervision from the files that --alignment, or --text and --lexicon, name."""

from contextlib import ExitStack
from dataclasses import dataclass

from speechkit.adapt.supervision import SupervisionSource, aligned, transcribed, unsupervised
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.graph.transcripts import TranscriptOptions, Transcripts
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options, option
from speechkit.search.aligner import AlignOptions
from speechkit.search.alignment import open_alignments


@dataclass(frozen=True, kw_only=True)
class _SupervisionFiles(Options):
    alignment: str | None = option(
        None,
        "From `decode --write-alignment` (unsupervised) or from `align` (supervised).",
        shown_as="ARCHIVE",
    )
    text: str | None = option(
        None, "Transcripts, for Baum-Welch occupancies in place of an alignment.", shown_as="FILE"
    )
    lexicon: str | None = option(None, "Pronunciations, for --text.", shown_as="FILE")


@dataclass(frozen=True, kw_only=True)
class SupervisionOptions(AlignOptions, TranscriptOptions, _SupervisionFiles):
    """Which files say what was spoken, and how a transcript is aligned."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.alignment is not None and self.text is not None:
            raise OptionError("--alignment and --text both say what was spoken; give only one")
        if (self.text is None) != (self.lexicon is None):
            raise OptionError("--text and --lexicon go together; give both, or neither")


def open_supervision(stack: ExitStack, model: GmmHmm, options: SupervisionOptions) -> SupervisionSource:
    """Open the files that `options` name on `stack`, and give the source of each utterance's supervision."""
    hmms = model.hmms
    if options.alignment is not None:
        alignments = stack.enter_context(open_alignments(options.alignment))
        alignments.renumber_for(hmms.phones, model.name)
        return lambda key, length: aligned(alignments.of(key, length).occupancy(hmms))
    if options.text is None or options.lexicon is None:
        return lambda *_: unsupervised
    lexicon = read_lexicon(options.lexicon)
    transcripts, pronouncer = Transcripts.read(options.text, lexicon), Pronouncer(lexicon, hmms.phones)
    transcripts.check_words(pronouncer, options)
    return lambda key, _: transcribed(
        transcript_graph(transcripts.words_of(key), pronouncer, hmms, options.sil_prob), options
    )
