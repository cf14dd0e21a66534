"""`transcribe --live`: from a pipe or a file to lines that are written as the words are said."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from speechkit.io.audio.decoding import Decoder, open_audio
from speechkit.io.audio.piped import Inflow, PipedAudio, RawOptions
from speechkit.io.audio.reading import probe_audio
from speechkit.io.text.files import input_name, open_input
from speechkit.pipeline.live.lines import open_lines, wants_json
from speechkit.pipeline.live.options import EndpointOptions
from speechkit.pipeline.live.recogniser import LiveRecogniser
from speechkit.pipeline.live.systems import choose_live_system
from speechkit.pipeline.recognising.choosing import Choices
from speechkit.runtime.errors import InputError, OptionError
from speechkit.search.confidence import Result

log = logging.getLogger(__name__)

_PIECE = 0.1  # seconds; less than a step, so that no result waits for later audio
_STOPPING = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def _stopping_later(on_signal: Callable[[], None]) -> Iterator[list[int]]:
    """Put off the first signal to stop until the block ends, and call `on_signal`. Yields a list of it."""
    received: list[int] = []
    if threading.current_thread() is not threading.main_thread():
        yield received
        return
    handlers = {number: old for number in _STOPPING if (old := signal.getsignal(number)) != signal.SIG_IGN}
    watchdog = signal.set_wakeup_fd(-1)  # which would allow only half a second

    def restore() -> None:
        signal.set_wakeup_fd(watchdog, warn_on_full_buffer=False)
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def note(number: int, _: object) -> None:
        restore()  # a second signal does not wait
        received.append(number)
        on_signal()

    for number in handlers:
        signal.signal(number, note)
    try:
        yield received
    finally:
        restore()
    if received:
        signal.raise_signal(received[0])


def _is_recording(source: str, raw: RawOptions) -> bool:
    """Whether `source` is an ordinary file with a header, which may be of any format."""
    if source == "-" or not Path(source).is_file():
        return False
    if raw != RawOptions() and probe_audio(source) and not source.lower().endswith((".raw", ".pcm")):
        raise OptionError(f"{source} has a header; drop --raw-rate, --raw-channels and --raw-format")
    return raw == RawOptions() and not source.lower().endswith((".raw", ".pcm"))


def transcribe_live(
    source: str,
    out: str,
    choices: Choices,
    graph_file: str | None,
    *,
    raw: RawOptions,
    endpoints: EndpointOptions,
    show_partial: Callable[[str], None],
) -> None:
    """Recognise the audio of `source` as it comes, and write each utterance to `out` as it ends.

    `show_partial` gets the words of the utterance in hand whenever they change, and "" before each result.
    After a signal to stop, or a fault in the audio, that utterance is still finished and written.
    """
    as_json = wants_json(out, choices.given.get("format"))
    with ExitStack() as stack:
        # What is said while the model loads is kept.
        inflow = (
            None if _is_recording(source, raw) else Inflow(stack.enter_context(open_input(source)).fileno())
        )
        system = choose_live_system(choices, graph_file)
        audio: PipedAudio | Decoder
        if inflow:
            audio = PipedAudio(inflow, raw, input_name(source))
        else:
            audio = stack.enter_context(open_audio(Path(source)))
        if (channel := choices.given.get("channel")) is not None and channel >= audio.channels:
            raise OptionError(f"--channel is {channel}, but the audio's last is {audio.channels - 1}")
        recogniser = LiveRecogniser(system, audio.rate, endpoints, channel)
        signals = stack.enter_context(_stopping_later(inflow.stop if inflow else lambda: None))
        writer, shown = stack.enter_context(open_lines(out, as_json=as_json)), ""

        def write(results: list[Result]) -> None:
            nonlocal shown
            for result in results:
                show_partial(shown := "")
                writer.final(result)
            if recogniser.partial != shown:
                show_partial(shown := recogniser.partial)
                writer.partial(shown)

        log.info("listening at %d Hz", audio.rate)
        size = max(1, int(_PIECE * audio.rate))
        pieces = (block[at : at + size] for block in audio.blocks() for at in range(0, len(block), size))
        try:
            for piece in pieces:
                write(recogniser.push(piece))
                if signals and not inflow:
                    break
        except InputError:
            if recogniser.duration:
                write(recogniser.finish())
            raise
        write(recogniser.finish())
