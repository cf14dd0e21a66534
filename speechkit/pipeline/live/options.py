"""The options of live recognition."""

from dataclasses import dataclass

from speechkit.runtime.options import Options, option


@dataclass(frozen=True, kw_only=True)
class EndpointOptions(Options):
    """Where the utterances of a stream end."""

    min_pause: float = option(
        0.5, "With --live, the silence that ends an utterance, in seconds.", least=0.1, most=10
    )
    max_utterance: float = option(
        20.0, "With --live, cut an utterance between two words at this many seconds.", least=2, most=120
    )
