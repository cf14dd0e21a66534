"""Feeds cut and corrupted files to the parsers of text and audio, under caps on time and memory.

`python -m tests.damaged_text FOLDER [CASES]` prints a line of JSON for each parser.
"""

import gzip
import io
import json
import logging
import random
import re
import resource
import sys
import traceback
from pathlib import Path

import numpy as np
import soundfile

from speechkit.cli.tools.compute_mfcc import compute_mfcc
from speechkit.corpus.datadir import read_segments
from speechkit.corpus.folders import FolderOptions, read_folder
from speechkit.corpus.importers import an4, librispeech
from speechkit.corpus.marked import read_marked
from speechkit.corpus.synthesis.task import read_task
from speechkit.corpus.validation import validate_data_dir
from speechkit.io.annotations.subtitles import read_subtitles
from speechkit.io.annotations.textgrid import read_textgrid
from speechkit.io.audio.reading import read_audio
from speechkit.io.kaldi.lattices import read_word_symbols
from speechkit.io.kaldi.warps import read_warps
from speechkit.io.text.files import read_table, read_utt2spk
from speechkit.io.text.nbest import read_scored_nbest
from speechkit.language.cfg.grammar_files import read_grammar
from speechkit.language.cfg.lr_table import build_table
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.ngram.arpa import read_arpa
from speechkit.language.text.sentences import read_sentences, read_vocabulary
from speechkit.models.importers.htk.files import read_htk_model
from speechkit.reports.tables import format_sections, group_into_sections
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.settings import commands_allowed
from speechkit.scoring.phone_map import read_phone_map
from speechkit.scoring.results import ResultRow, read_rows

CASES = 60
MEMORY, SECONDS = 3 << 30, 120

NUMBERS = [b"0", b"-1", b"999", b"nan", b"inf", b"1e999", b"1e-999", b"1,5", "²".encode(), b"9" * 5000]
PIECES = [*(bytes([mark]) for mark in b"\0\n\r\t \"'\\()[]<>{}|*/#=;\xff"), b"\xef\xbb\xbf", b"\xff\xfe"]
SIZES = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\1\0\0\0"]

TEXT = "u1 café が\nu2\nu3 one two\n"
SEGMENTS = "u1 r1 0 0.03\nu2 r1 0.01 -1 0\n"
ARPA = (
    "\\data\\\nngram 1=3\nngram 2=2\nngram 3=1\n\n\\1-grams:\n-0.9 </s>\n-99 <s> -0.3\n-0.5 a -0.2\n\n"
    "\\2-grams:\n-0.1 <s> a -0.05\n-0.6 a </s>\n\n\\3-grams:\n-0.25 <s> a a\n\n\\end\\\n"
)
SHORT_GRID = (
    'File type = "ooTextFile"\nObject class = "TextGrid"\n0\n2\n<exists>\n2\n'
    '"IntervalTier"\n"A - words"\n0\n2\n2\n0\n1\n"a ""b"""\n1.75\n2\n"é"\n'
    '"IntervalTier"\n"B - words"\n0\n2\n1\n0\n1.5\n"c"\n'
)
LONG_GRID = (
    'File type = "ooTextFile"\nObject class = "TextGrid"\nxmin = 0\nxmax = 2\ntiers? <exists>\nsize = 1\n'
    'item []:\n item [1]:\n  class = "TextTier"\n  name = "tones"\n  xmin = 0\n  xmax = 2\n'
    '  points: size = 1\n  points [1]:\n   number = 0.5\n   mark = "H*"\n'
)
SRT = "1\n00:00:01,000 --> 00:00:02,500\n{\\an8}<i>a</i> &amp; b\nc\n\n2\n00:00:03,000 --> 00:00:04,000\né\n"
VTT = (
    "WEBVTT\n\nNOTE n\n\nfirst\n00:01.000 --> 00:02.500 line:0\n<v A>a &#233; <00:01.500><c>b</c>\n\n"
    "00:03.000 --> 00:04.000\nc\n"
)
RESULTS = (
    "corpus\texperiment\tsystem\tcondition\tmetric\tvalue\tlow\thigh\tcount\n"
    "an4\ttest\tmono\t10\twer\t15.5\t12\t18\t773\nan4\ttest\ttri\t20\twer\t6\n"
)
HMMDEFS = (
    '~o <STREAMINFO> 1 2 <VECSIZE> 2 <PLP_0>\n~t "t" <TRANSP> 3\n0 1 0\n0 0.5 0.5\n0 0 0\n'
    '~s "s" <NUMMIXES> 2 <MIXTURE> 2 1 <MEAN> 2 0 1 <VARIANCE> 2 1 2 <GCONST> 4.37\n'
    '~h "sil" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 ~s "s" ~t "t" <ENDHMM>\n'
    '~h "a+a" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 2 3 4 <VARIANCE> 2 1 1 ~t "t" <ENDHMM>\n'
)
HCOPY = "SOURCERATE = 625\nTARGETRATE = 100000\nWINDOWSIZE = 250000\nNUMCEPS = 1\nLOFREQ = 80 # Hz\n"


def sound(container="WAV", coding="PCM_16"):
    out = io.BytesIO()
    soundfile.write(out, np.sin(np.arange(800)) / 4, 16000, coding, format=container)
    return out.getvalue()


def audio(path):
    try:
        samples = read_audio(path).samples
    except InputError as fault:
        assert isinstance(fault, UtteranceError) and str(path) in str(fault)
        raise
    assert np.isfinite(samples).all()


def arpa(path):
    assert np.isfinite(read_arpa(path).log10_sentence([]))


def grammar(path):
    build_table(read_grammar(path), lambda word: [((1,), 0.0)], "the lexicon")


def options(path):
    with compute_mfcc.make_context("compute-mfcc", [f"--config={path}", "data", "out"]) as context:
        assert context.params["frame_length"] is not None


def data_directory(path):
    if errors := validate_data_dir(path.parent).errors:
        raise InputError(errors[0])


def recordings(path):
    if left_out := read_folder(path.parent, FolderOptions(), transcribed=True).left_out:
        raise InputError(*left_out.values())


def task(path):
    lexicon = {"A": [("AH",)], "BE": [("B", "IY")]}
    read_task(path, lexicon, "the lexicon", lambda word: word if word in lexicon else None)


def beside():
    """The sound files and tables that the damaged ones go with."""
    sounds = ["data/r1.wav", "folder/a.wav", "an4/an1-fash-b.wav", "libri/a/19/1/19-1-0.wav"]
    sounds += ["times/a.wav", "labels/a.wav", "stamps/a.wav"]
    return dict.fromkeys(sounds, sound()) | {"an4/an4_test.transcription": b""}


# The file's name, a sound content for it, and its reader. Each is left sound for those that follow.
PARSERS = {
    "table": ("text", TEXT, read_table),
    "UTF-16 table": ("text", TEXT.encode("utf-16"), read_table),
    "gzip table": ("text", gzip.compress(TEXT.encode(), mtime=0), read_table),
    "utt2spk": ("utt2spk", "u1 s1\nu2 s2\n", read_utt2spk),
    "words.txt": ("words.txt", "<eps> 0\ncafé 1\n#0 2\n", read_word_symbols),
    "segments": ("segments", SEGMENTS, read_segments),
    "data directory's wav.scp": ("data/wav.scp", "r1 r1.wav\nr2 'r1.wav'\n", data_directory),
    "data directory's segments": ("data/segments", SEGMENTS, data_directory),
    "lexicon": ("lexicon", ";; c\nA 1.0 ə\nA(2) 0.5 0.1 e ɪ # note\nBE 1 b iː\n", read_lexicon),
    "ARPA": ("lm", ARPA, arpa),
    "BNF": ("g", "# c\n<s> ::= <w>+ [a 'b'] \\\n c\n | (<s> d)* e\n<w> ::= /2/ x | /0.5/ y\n", grammar),
    "JSGF": (
        "g",
        '#JSGF V1.0 UTF-8 en;\ngrammar g;\npublic <s> = <g.w>* "a b" {t}; /* c */\n<w> = /2/ x | /1/ [y] z;',
        grammar,
    ),
    "options": ("conf", "--frame-length=20 # ms\n--use_energy\n--encoding=latin-1\n--jobs=2\n", options),
    "short TextGrid": ("folder/a.TextGrid", SHORT_GRID, recordings),
    "long TextGrid": ("a.TextGrid", LONG_GRID, read_textgrid),
    "marked TextGrid": ("a.TextGrid", SHORT_GRID, read_marked),
    "table of times": ("times/a.csv", 'start,end,speaker,text\n0,0.5,A,"a, b"\n0.5,1,B,c\n', recordings),
    "HTK labels": (
        "labels/a.lab",
        "0 2000000 sil\n2000000 5000000 a -1.5\n5000000 9000000 b -2\n",
        recordings,
    ),
    "time stamps": ("stamps/a.txt", "[00:00.000 --> 00:00.500] a\n0:01\nb c\n", recordings),
    "phone map": ("map", "# c\ntcl t -> T\nai -> a ɪ\nq -> <ignore>\n# -> <pause>\n", read_phone_map),
    "SubRip": ("a.srt", SRT, read_subtitles),
    "WebVTT": ("a.vtt", VTT, read_subtitles),
    "N-best": ("nbest", "u1 1 2.5 a b\nu1 2 3.5 a\nu2 1 -1\n", read_scored_nbest),
    "HTK model": ("htk/hmmdefs", HMMDEFS, read_htk_model),
    "HTK tied list": ("htk/tiedlist", "sil\na+a\na-a a+a\na sil\n", lambda path: read_htk_model(path.parent)),
    "HTK configuration": ("htk/config", HCOPY, lambda path: read_htk_model(path.parent)),
    "warps": ("warps", "s1 0.95\ns2 1.1\n", read_warps),
    "results": (
        "r.tsv",
        RESULTS,
        lambda path: format_sections(group_into_sections(read_rows(ResultRow, path), [], [])),
    ),
    "sentences": ("text", "u1 <s> a b </s>\nu2 c\n", read_sentences),
    "vocabulary": ("words", "<eps> 0\na 1\nb(2) 2\n#0 3\n", read_vocabulary),
    "synthesiser's task": ("task", "A BE\nBE\n", task),
    "AN4": ("an4/an4_train.transcription", "<s> YES </s> (an1-fash-b)\n", lambda path: an4.read(path.parent)),
    "LibriSpeech": ("libri/a/19/1/1.trans.txt", "19-1-0 YES\n", lambda p: librispeech.read(p.parents[3])),
    "LibriSpeech's speakers": (
        "libri/SPEAKERS.TXT",
        ";ID\n19 | F | a\n",
        lambda p: librispeech.read(p.parent),
    ),
}
CODINGS = {
    "WAV": "PCM_16",
    "WAVEX": "FLOAT",
    "AIFF": "PCM_24",
    "AU": "ULAW",
    "NIST": "PCM_16",
    "FLAC": "PCM_16",
    "OGG": "VORBIS",
    "MP3": "MPEG_LAYER_III",
}
PARSERS |= {name: ("damaged.wav", sound(name, coding), audio) for name, coding in CODINGS.items()}


def damaged(original, rng, reach):
    """One to three faults, within the first `reach` bytes unless the file is cut."""
    data = bytearray(original)
    for _ in range(rng.randint(1, 3)):
        place = rng.randint(0, min(len(data), reach))
        numbers = [match.span() for match in re.finditer(rb"\d[\d.]*", data[:reach])]
        match rng.choice(["cut", "byte", "size", "insert", "delete", "repeat", "number", "number"]):
            case "cut":
                del data[rng.randint(0, len(data)) :]
            case "size":
                data[place : place + 4] = rng.choice(SIZES)
            case "insert":
                data[place:place] = rng.choice(PIECES)
            case "delete":
                del data[place : place + rng.randint(1, 12)]
            case "repeat":
                data[place:place] = data[place : place + rng.randint(1, 30)] * rng.choice([1, 200])
            case "number" if numbers:
                data[slice(*rng.choice(numbers))] = rng.choice(NUMBERS)
            case _:
                data[place : place + 1] = rng.randbytes(1)
    return bytes(data)


def trial(parser, folder, cases):
    name, content, read = PARSERS[parser]
    original, path = content.encode() if isinstance(content, str) else content, folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(original)
    read(path)
    rng, refused, crashes = random.Random(parser), 0, []
    reach = {"NIST": 200}.get(parser, 64 if parser in CODINGS else len(original))
    for _ in range(cases):
        path.unlink()  # some file systems wait for the disk when a file is overwritten
        path.write_bytes(data := damaged(original, rng, reach))
        try:
            read(path)
        except InputError as fault:
            refused += 1
            if "\n" in str(fault):
                crashes.append(f"{data[:200]}: more than a line: {fault}")
        except Exception:
            crashes.append(f"{data[:200]}: {traceback.format_exc(-2)}")
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(original)
    return {"parser": parser, "refused": refused, "crashes": crashes[:3]}


def main(folder, cases=CASES):
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))
    logging.disable()
    commands_allowed.set(False)  # damage could make a command of a path
    for name, content in beside().items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(content)
    for parser in PARSERS:
        print(json.dumps(trial(parser, Path(folder), int(cases))), flush=True)  # noqa: T201


if __name__ == "__main__":
    main(*sys.argv[1:])
