"""The built-in task: English sentences whose slots are filled from sets of words that sound alike."""

import numpy as np

# A comma parts two pronunciations. No two words share one, so every error is the recogniser's own.
_CLASSES = {
    "subject": "HE HH IY1; SHE SH IY1; WE W IY1; THEY DH EY1; YOU Y UW1, Y AH0",
    "modal": "CAN K AE1 N, K AH0 N; CAN'T K AE1 N T; COULD K UH1 D; SHOULD SH UH1 D; WOULD W UH1 D;"
    "WILL W IH1 L; MAY M EY1; MIGHT M AY1 T",
    "verb": "TAKE T EY1 K; MAKE M EY1 K; BAKE B EY1 K; SHAKE SH EY1 K; PICK P IH1 K; PACK P AE1 K;"
    "KICK K IH1 K; FILL F IH1 L; FEEL F IY1 L; SELL S EH1 L; SEAL S IY1 L; SEND S EH1 N D; MEND M EH1 N D;"
    "BEND B EH1 N D; LEND L EH1 N D; HOLD HH OW1 L D; FOLD F OW1 L D; PULL P UH1 L; PUSH P UH1 SH;"
    "CHOOSE CH UW1 Z; LOSE L UW1 Z; MOVE M UW1 V; BRING B R IH1 NG; MEASURE M EH1 ZH ER0; JOIN JH OY1 N",
    "past": "TOOK T UH1 K; SHOOK SH UH1 K; BOUGHT B AO1 T; BROUGHT B R AO1 T; CAUGHT K AO1 T; GOT G AA1 T;"
    "CUT K AH1 T; SHUT SH AH1 T; HID HH IH1 D; HAD HH AE1 D; HIT HH IH1 T; HEARD HH ER1 D; SENT S EH1 N T;"
    "BENT B EH1 N T; SOLD S OW1 L D; FOUND F AW1 N D",
    "determiner": "THE DH AH0, DH IY0; THIS DH IH1 S; THAT DH AE1 T; HIS HH IH0 Z, IH0 Z; HER HH ER0, ER0;"
    "MY M AY1; YOUR Y AO1 R, Y ER0; OUR AW1 ER0, AA1 R; THEIR DH EH1 R",
    "adjective": "BIG B IH1 G; BAD B AE1 D; SAD S AE1 D; RED R EH1 D; WET W EH1 T; WHITE W AY1 T;"
    "WIDE W AY1 D; LIGHT L AY1 T; RIGHT R AY1 T; THIN TH IH1 N; THICK TH IH1 K; OLD OW1 L D; COLD K OW1 L D;"
    "GOLD G OW1 L D; LONG L AO1 NG; WRONG R AO1 NG; BEIGE B EY1 ZH; YELLOW Y EH1 L OW0; BROWN B R AW1 N",
    "noun": "BAT B AE1 T; CAT K AE1 T; HAT HH AE1 T; MAT M AE1 T; MAP M AE1 P; CAP K AE1 P; CAB K AE1 B;"
    "CUP K AH1 P; BAG B AE1 G; BUG B AH1 G; BED B EH1 D; BUD B AH1 D; BIRD B ER1 D; BEAD B IY1 D;"
    "PIN P IH1 N; PEN P EH1 N; PAN P AE1 N; BIN B IH1 N; TIN T IH1 N; FAN F AE1 N; VAN V AE1 N;"
    "BOAT B OW1 T; BOOT B UW1 T; COAT K OW1 T; GOAT G OW1 T; NOTE N OW1 T; NET N EH1 T; NUT N AH1 T;"
    "SHIP SH IH1 P; SHEEP SH IY1 P; CHIP CH IH1 P; LOCK L AA1 K; ROCK R AA1 K; SOCK S AA1 K; DOCK D AA1 K;"
    "DUCK D AH1 K; BALL B AO1 L; BOWL B OW1 L; BELL B EH1 L; TOY T OY1; COIN K OY1 N; JAR JH AA1 R;"
    "TOMATO T AH0 M EY1 T OW0, T AH0 M AA1 T OW0; POTATO P AH0 T EY1 T OW0",
    "preposition": "IN IH0 N; ON AA1 N, AO1 N; AT AE0 T; BY B AY1; NEAR N IH1 R; WITH W IH0 DH, W IH0 TH;"
    "FROM F R AH1 M, F ER0 M; UNDER AH1 N D ER0; OVER OW1 V ER0",
    "time": "NOW N AW1; TODAY T AH0 D EY1; AGAIN AH0 G EH1 N, AH0 G EY1 N; LATER L EY1 T ER0;"
    "SUNDAY S AH1 N D EY0; MONDAY M AH1 N D EY0",
    "number": "ZERO Z IH1 R OW0, Z IY1 R OW0; ONE W AH1 N; TWO T UW1; THREE TH R IY1; FOUR F AO1 R;"
    "FIVE F AY1 V; SIX S IH1 K S; SEVEN S EH1 V AH0 N; EIGHT EY1 T; NINE N AY1 N; THIRTEEN TH ER1 T IY1 N;"
    "THIRTY TH ER1 T IY0; FOURTEEN F AO1 R T IY1 N; FORTY F AO1 R T IY0; FIFTEEN F IH1 F T IY1 N;"
    "FIFTY F IH1 F T IY0",
    "letter": "B B IY1; C S IY1; D D IY1; E IY1; G JH IY1; P P IY1; T T IY1; V V IY1; Z Z IY1, Z EH1 D;"
    "F EH1 F; S EH1 S; M EH1 M; N EH1 N; J JH EY1; K K EY1",
    "label": "CODE K OW1 D; GATE G EY1 T; ROOM R UW1 M; ROUTE R UW1 T, R AW1 T",
    "and": "AND AE0 N D, AH0 N; OR AO0 R",
    "please": "PLEASE P L IY1 Z",
}

# A slot with a question mark is filled half the time.
_PATTERNS = (
    "subject past determiner adjective? noun preposition determiner adjective? noun",
    "subject past determiner adjective noun time?",
    "subject modal verb determiner adjective? noun time?",
    "modal subject verb determiner adjective? noun and determiner noun",
    "please? verb determiner adjective? noun preposition label letter number",
    "label letter letter letter? number and letter letter? number",
)


def _parse(entries: str) -> dict[str, list[list[str]]]:
    """Parse `WORD phones, phones; WORD phones` into each word's pronunciations."""
    pairs = (entry.split(maxsplit=1) for entry in entries.split(";"))
    return {word: [form.split() for form in forms.split(",")] for word, forms in pairs}


_WORDS = {name: list(_parse(entries)) for name, entries in _CLASSES.items()}
LEXICON = _parse(";".join(_CLASSES.values()))


def draw_sentence(rng: np.random.Generator) -> list[str]:
    """Draw a pattern, and return a word for each of its slots."""
    slots = _PATTERNS[rng.integers(len(_PATTERNS))].split()
    choices = [_WORDS[slot.rstrip("?")] for slot in slots if not slot.endswith("?") or rng.random() < 0.5]
    return [words[rng.integers(len(words))] for words in choices]
