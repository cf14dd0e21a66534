"""How often a grapheme-to-phoneme model restores every stress digit of a lexicon's pronunciations.

`restored_stress.py MODEL CMUDICT [LIBRISPEECH]` prints lines of `condition percent count`. With LibriSpeech,
the second line weights each word by how often the transcripts have it.
"""

import sys
from collections import Counter, defaultdict
from pathlib import Path

from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.lexicon.g2p.model import read_g2p


def main(model_path: str, lexicon_path: str, corpus: str = "") -> None:
    """Print the shares of right pronunciations."""
    model = read_g2p(model_path)
    verdicts: dict[str, list[bool]] = {}
    for word, variants in read_lexicon(lexicon_path).pronunciations.items():
        stressed = defaultdict(set)
        for variant in variants:
            stressed[tuple(phone.rstrip("012") for phone in variant.phones)].add(variant.phones)
        verdicts[word] = [model.with_stress(word, plain) in right for plain, right in stressed.items()]
    total = sum(map(len, verdicts.values()))
    sys.stdout.write(f"pronunciations {100 * sum(map(sum, verdicts.values())) / total:.2f} {total}\n")
    transcripts = Path(corpus).rglob("*.trans.txt") if corpus else ()
    words = (word for path in transcripts for word in path.read_text("utf-8").lower().split())
    if counts := Counter(filter(verdicts.__contains__, words)):
        right = sum(count * sum(verdicts[word]) / len(verdicts[word]) for word, count in counts.items())
        sys.stdout.write(f"running-words {100 * right / counts.total():.2f} {counts.total()}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
