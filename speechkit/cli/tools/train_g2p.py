"""Train a model that guesses pronunciations from spelling."""

import click

from speechkit.cli.command import encoding_option, option_group, tool
from speechkit.cli.console import say
from speechkit.language.lexicon.g2p.training import G2pOptions, train_g2p_file


@tool("train-g2p data/lexicon.txt g2p.h5")
@option_group("options", G2pOptions)
@encoding_option
@click.argument("lexicon")
@click.argument("model")
def train_g2p(lexicon: str, model: str, options: G2pOptions) -> None:
    """Train a grapheme-to-phoneme model on LEXICON, which may be in any script, and write it to MODEL.

    It is a joint-sequence model (Bisani and Ney, 2008): a Kneser-Ney n-gram model of letters, each paired
    with the phones that it stands for. `align-corpus --g2p MODEL` uses it for words that a lexicon lacks.
    """
    summary = train_g2p_file(lexicon, model, options)
    if (test := summary.held_out) is not None:
        for stress, right in (("stress aside", test.right), ("with stress", test.right_with_stress)):
            low, high = test.interval(right)
            say(
                f"{stress}: {100 * right / test.words:.2f}% right "
                f"(95% interval {low:.2f} to {high:.2f}), {right} of {test.words} held-out words"
            )
    say(f"done {summary.words} words, {summary.graphones} graphones, {summary.ngrams} n-grams")
