"""`python -m speechkit` is the `speechkit` command."""

import io
import signal
import sys


def main() -> None:
    """Print a cached help page if that is all that is asked for, and otherwise run the tool."""
    # There is nothing to clean up yet, so Ctrl-C during the imports may end the process without a traceback.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        # As in every other output. Windows would write its code page, which lacks most letters, and CRLF.
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape", newline="\n")
    from speechkit.cli import help_pages

    topic = help_pages.topic(sys.argv[1:])
    if topic is not None and (pages := help_pages.HelpPages()).show(topic):
        return
    from speechkit.cli.main import main as run_tool

    run_tool(pages if topic else None)  # the list of tools is quick enough to write alone


if __name__ == "__main__":
    main()
