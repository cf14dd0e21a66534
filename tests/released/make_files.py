"""Store files of every kind, the answers that they give, and a description of the interface.

Run it once, at a release, from the root of the checkout:

    .venv/bin/python -m tests.released.make_files tests/released/version_N

The files of a released version are never remade or edited: they stand for the files that users hold.
If a test fails on them, mend the code.
"""

import contextlib
import gzip
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile

import speechkit
from speechkit.cli.main import run
from speechkit.io.archive.access import _KINDS
from speechkit.io.checkpoint import _LAYOUT, Checkpoint
from tests.released import answers, test_interface

LEXICON = "ONE W AH N\nTWO T UW\nNINE N AY N\n"
WORDS = ["ONE", "TWO", "NINE"]

RATE = "--sample-frequency=8000"
MFCC = f"compute-mfcc {RATE} --num-ceps=5"
LPC = f"compute-lpc {RATE} --frame-shift=10 --lpc-order=6 --num-ceps=6 --delta-window=2"
MCEP = f"compute-mcep {RATE} --num-ceps=4"
FBANK = f"compute-fbank {RATE} --num-mel-bins=6"
STRUCTURE = "compute-structure --states=5"
TRAIN, TEST = "--utt2spk=train/utt2spk", "--utt2spk=test/utt2spk"
TEXT = "lexicon.txt train/text"
TIED = "--alignment=train.ali.h5 --leaves=28 --min-leaf-frames=10 --min-split-gain=5 --gaussians=36"
GUIDED = f"{TEST} --alignment=ali.h5"
FMLLR = f"est-fsmaplr {GUIDED} --fmllr-min-count=20"
NETWORK = (
    "train-dnn --left-context=1 --right-context=1 --num-hidden-layers=1 --hidden-layer-dim=16 "
    "--bottleneck-dim=8 --minibatch-size=64 --device=cpu --jobs=1"
)
STEREO = "--gaussians=2 --utt2uniq=scratch/noisy/utt2uniq --utt2env=scratch/noisy/utt2condition"

# What is written into scratch/ is not kept.
MAKE = f"""
{MFCC} train scratch/raw.h5
apply-cmvn --norm-vars {TRAIN} scratch/raw.h5 scratch/cmvn.h5
add-deltas --delta-order=1 scratch/cmvn.h5 train.h5
splice-feats --left-context=1 --right-context=1 scratch/cmvn.h5 scratch/spliced.h5
{MFCC} test raw.h5
apply-cmvn --norm-vars {TEST} raw.h5 scratch/test.h5
add-deltas --delta-order=1 scratch/test.h5 mfcc.h5
splice-feats --left-context=1 --right-context=1 scratch/test.h5 spliced.h5
{FBANK} test fbank.h5
{LPC} test lpc.h5
{LPC} train train.lpc.h5
{MCEP} test mcep.h5
{MCEP} train scratch/mcep.h5
copy-archive --shard=1/2 raw.h5 shard1.h5
copy-archive --shard=2/2 raw.h5 shard2.h5
copy-archive raw.h5 ark,scp:raw.ark,raw.scp
copy-archive --compress raw.h5 ark:compressed.ark
copy-archive raw.h5 ark,scp:espnet.h5,espnet.scp
copy-archive raw.h5 htk,c,k:htk
train-lm --order=2 train/text lm.arpa
train-gmm --gaussians=30 --iterations=8 {TEXT} train.h5 mono.h5
align mono.h5 {TEXT} train.h5 train.ali.h5
train-gmm --whole-word --states=5 --gaussians=24 --iterations=8 {TEXT} train.h5 words.h5
train-gmm {TIED} --iterations=5 {TEXT} train.h5 tri.h5
train-gmm {TIED} --iterations=7 --lda-dim=6 --stc --sat {TRAIN} {TEXT} scratch/spliced.h5 sat.h5
train-gmm {TIED} --iterations=5 --vtln {TRAIN} {TEXT} train.h5 vtln.h5
{NETWORK} --num-epochs=20 tri.h5 train.ali.h5 train.h5 dnn.h5
train-vq --spectrum-size=16 --delta-size=8 --power-size=4 train.lpc.h5 codebooks.h5
train-discrete --iterations=6 {TEXT} train.lpc.h5 codebooks.h5 discrete.h5
train-vq --spectrum-size=16 --delta-size=8 --power-size=4 train.h5 scratch/codebooks.h5
train-discrete --iterations=6 {TEXT} train.h5 scratch/codebooks.h5 discrete_mfcc.h5
align-corpus --lexicon=lexicon.txt --pictures=0 recordings/train scratch/aligned
make-graph mono.h5 lexicon.txt lm.arpa mono.graph.h5
make-graph --from=list words.h5 lexicon.txt words.txt words.graph.h5
make-graph tri.h5 lexicon.txt lm.arpa tri.graph.h5
make-graph sat.h5 lexicon.txt lm.arpa sat.graph.h5
make-graph vtln.h5 lexicon.txt lm.arpa vtln.graph.h5
make-graph discrete.h5 lexicon.txt lm.arpa discrete.graph.h5
make-graph --from=loop scratch/aligned/model.h5 lexicon.txt lexicon.txt aligned.graph.h5
align --write-pdfs=pdfs.h5 --write-word-mlf=words.mlf tri.h5 lexicon.txt test/text mfcc.h5 ali.h5
{FMLLR} tri.h5 mfcc.h5 fmllr.h5
{FMLLR} --classes=3 tri.h5 mfcc.h5 fsmaplr.h5
{FMLLR} sat.h5 spliced.h5 sat.fmllr.h5
{FMLLR} --classes=3 sat.h5 spliced.h5 csmaplr.h5
est-mllr {GUIDED} tri.h5 mfcc.h5 mllr.h5
est-vtln-warp {GUIDED} --write-warps=spk2warp vtln.h5 mfcc.h5 warps.h5
est-vtln-warp {GUIDED} --domain=means tri.h5 mfcc.h5 mean_warps.h5
est-adaptation {GUIDED} tri.h5 mfcc.h5 auto.h5
est-adaptation {GUIDED} sat.h5 spliced.h5 projected.h5
copy-archive fmllr.h5 ark:fmllr.ark
apply-transform {GUIDED} --write-weights=weights.h5 fsmaplr.h5 mfcc.h5 adapted.h5
augment-data --babble=test --snr=15,5,clean --every-snr train scratch/noisy
{MFCC} scratch/noisy scratch/noisy.h5
train-splice {STEREO} scratch/raw.h5 scratch/noisy.h5 eigen.h5
train-splice {STEREO} --ems scratch/raw.h5 scratch/noisy.h5 ems.h5
train-splice {STEREO.rpartition(" ")[0]} scratch/raw.h5 scratch/noisy.h5 splice.h5
est-splice --components=2 --clean-utterances=2 --noise-from=ends eigen.h5 train test biases.h5
train-durations --min-count=2 train.ali.h5 durations.h5
adapt-durations --ratio=0.8 durations.h5 faster.h5
adapt-durations {GUIDED} durations.h5 speaker_durations.h5
{STRUCTURE} scratch/mcep.h5 scratch/structures.h5
{STRUCTURE} mcep.h5 structures.h5
train-structure --shared-edges=6 --gaussians=2 train/text scratch/structures.h5 shared_edges.h5
train-structure --shared-edges=0 --covariance=full train/text scratch/structures.h5 own_edges.h5
decode-lr --write-nbest=hmm.nbest tri.h5 lexicon.txt words.bnf mfcc.h5 scratch/hyp.txt
compute-wer --system=tri --write-results=results.tsv test/text scratch/hyp.txt
"""

# By its output, each job that is left unfinished, and the last step that it saves.
# A checkpoint knows its inputs by their bits. Fuzzy codes and a new network's biases round differently on
# another CPU, hence --neighbours and --init.
STOPPED = {
    "flat.h5": (f"train-gmm --gaussians=24 --iterations=3 {TEXT} train.h5", 2),
    "tied.h5": (f"train-gmm {TIED} --iterations=5 --lda-dim=6 --stc --sat {TRAIN} {TEXT} train.h5", 4),
    "warped.h5": (f"train-gmm {TIED} --iterations=5 --vtln {TRAIN} {TEXT} train.h5", 4),
    "vq.h5": (f"train-discrete --iterations=3 --neighbours=1 {TEXT} train.lpc.h5 codebooks.h5", 2),
    "adam.h5": (f"{NETWORK} --init=dnn.h5 --num-epochs=2.2 tri.h5 train.ali.h5 train.h5", 2),
    "sgd.h5": (f"{NETWORK} --init=dnn.h5 --num-epochs=2.2 --optimizer=sgd tri.h5 train.ali.h5 train.h5", 2),
    "corpus": ("align-corpus --lexicon=lexicon.txt --pictures=0 recordings/train", 24),
}

# The model, graph and features of each system, and whether it can be adapted.
SYSTEMS = {
    "monophones": ("mono.h5", "mono.graph.h5", "mfcc.h5", True),
    "whole words": ("words.h5", "words.graph.h5", "mfcc.h5", True),
    "triphones": ("tri.h5", "tri.graph.h5", "mfcc.h5", True),
    "LDA, STC and SAT": ("sat.h5", "sat.graph.h5", "spliced.h5", True),
    "VTLN model": ("vtln.h5", "vtln.graph.h5", "mfcc.h5", True),
    "network": ("dnn.h5", "tri.graph.h5", "mfcc.h5", False),
    "discrete model": ("discrete.h5", "discrete.graph.h5", "lpc.h5", False),
    "discrete model of MFCCs": ("discrete_mfcc.h5", "discrete.graph.h5", "mfcc.h5", False),
    "align-corpus": ("aligned/model.h5", "aligned.graph.h5", None, True),
}
REPLAYED = {name: system for name, system in SYSTEMS.items() if system[2] != "lpc.h5"}  # version 1 could not
TRANSFORMS = {
    "fmllr.h5": "triphones",
    "ark:fmllr.ark": "triphones",
    "fsmaplr.h5": "triphones",
    "mllr.h5": "triphones",
    "mean_warps.h5": "triphones",
    "auto.h5": "triphones",
    "warps.h5": "VTLN model",
    "sat.fmllr.h5": "LDA, STC and SAT",
    "csmaplr.h5": "LDA, STC and SAT",
    "projected.h5": "LDA, STC and SAT",
}
DECODE = "decode --write-alignment=out.ali.h5 --write-word-confidence=out.confidence"


def uses():
    """By name, command lines whose files `out.*` are the answers."""
    found = {}
    for name, (model, graph, _, _) in REPLAYED.items():
        found[f"{name} from audio"] = [
            f"transcribe --write-word-confidence=out.confidence {model} {graph} recordings/test out.txt"
        ]
    for name, (model, graph, features, _) in SYSTEMS.items():
        if features:
            found[name] = [
                f"{DECODE} {model} {graph} {features} out.txt",
                f"align --write-phone-ctm=out.ctm --write-pdfs=out.pdfs.h5 {model} lexicon.txt test/text "
                f"{features} out.forced.h5",
                f"decode-lr --write-nbest=out.nbest {model} lexicon.txt words.bnf {features} out.lr.txt",
            ]
    for transforms, name in TRANSFORMS.items():
        model, graph, features, _ = SYSTEMS[name]
        adapted = f"{TEST} --transform={transforms} {model}"
        found[transforms] = [
            f"{DECODE} {adapted} {graph} {features} out.txt",
            f"decode-lr --write-nbest=out.nbest {adapted} lexicon.txt words.bnf {features} out.lr.txt",
        ]
        if transforms not in ("mllr.h5", "mean_warps.h5"):
            found[transforms].append(f"apply-transform {GUIDED} {transforms} {features} out.h5")
    for name in ("splice.h5", "eigen.h5", "ems.h5", "biases.h5"):
        found[name] = [f"apply-transform {name} raw.h5 out.h5"]
    for name in ("durations.h5", "faster.h5", "speaker_durations.h5"):
        found[name] = [
            f"decode-lr {TEST} --durations={name} --write-nbest=out.nbest --write-alignment=out.h5 "
            "tri.h5 lexicon.txt words.bnf mfcc.h5 out.txt"
        ]
    for name in ("shared_edges.h5", "own_edges.h5"):
        found[name] = [f"decode-structure --write-nbest=out.nbest {name} structures.h5 out.txt"]
    for name in ("raw.stream", "scp:raw.scp", "ark:compressed.ark", "scp:espnet.scp", "htk:htk"):
        found[name] = [f"copy-archive {name} out.h5"]
    for name in ("fbank.h5", "mcep.h5", "adapted.h5", "shard1.h5"):
        found[name] = [f"splice-feats --left-context=1 --right-context=0 {name} out.h5"]
    return found | {
        "shards": ["copy-archive shard?.h5 out.h5"],
        "new features, old model": [
            f"{MFCC} test a.h5",
            f"apply-cmvn --norm-vars {TEST} a.h5 b.h5",
            "add-deltas --delta-order=1 b.h5 out.h5",
            "decode tri.h5 tri.graph.h5 out.h5 out.txt",
        ],
        "new LPC, old model": [f"{LPC} test out.h5", "decode discrete.h5 discrete.graph.h5 out.h5 out.txt"],
        "new structures, old model": [
            f"{MCEP} test a.h5",
            f"{STRUCTURE} a.h5 out.h5",
            "decode-structure shared_edges.h5 out.h5 out.txt",
        ],
        "new graph, old model": [
            "make-graph tri.h5 lexicon.txt lm.arpa a.h5",
            f"{DECODE} tri.h5 a.h5 mfcc.h5 out.txt",
        ],
        "new transforms, old alignment": [f"{FMLLR} --fmllr-update-type=diag sat.h5 spliced.h5 out.h5"],
        "new biases, old Eigen-SPLICE": [
            "est-splice --components=2 --clean-utterances=2 --noise-from=ends eigen.h5 train test out.h5"
        ],
        "new durations, old durations": [f"adapt-durations {GUIDED} durations.h5 out.h5"],
        "new words, old edges": [
            "enroll-words --replace shared_edges.h5 test/text structures.h5 a.h5",
            "decode-structure --combine=hmm.nbest --write-nbest=out.nbest a.h5 structures.h5 out.txt",
        ],
        "codebooks.h5": [f"train-discrete --iterations=1 {TEXT} train.lpc.h5 codebooks.h5 out.h5"],
        "spk2warp": [f"{MFCC} --vtln-map=spk2warp {TEST} test out.h5"],
        "words.mlf": ["align tri.h5 lexicon.txt words.mlf mfcc.h5 out.h5"],
        "results.tsv": ["make-report --write-results=out.tsv results.tsv report.html"],
    }


def tool(line, code=0):
    assert run(line.split()) == code, line


def make_speech():
    """Data directories, and the same audio as folders for align-corpus, with relative paths only."""
    Path("lexicon.txt").write_text(LEXICON)
    Path("words.txt").write_text("".join(f"{word}\n" for word in WORDS))
    Path("words.bnf").write_text(f"<word> ::= {' | '.join(WORDS)}\n")
    tool(
        f"synth-corpus {RATE} --train-speakers=2 --dev-speakers=0 --test-speakers=2 --utterances=9 "
        "--sentences=words.txt --lexicon=lexicon.txt scratch/data"
    )
    for part, count in (("train", 9), ("test", 2)):
        tool(f"subset-data --per-speaker={count} scratch/data/{part} scratch/{part}")
        Path(part).mkdir()
        text, speakers, audio = (
            dict(line.split(maxsplit=1) for line in Path("scratch", part, name).read_text().splitlines())
            for name in ("text", "utt2spk", "wav.scp")
        )
        for key, source in audio.items():
            path = audio[key] = Path("recordings", part, speakers[key], f"{key}.flac")
            path.parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(path, *soundfile.read(Path("scratch", part, source), dtype="int16"))
            path.with_suffix(".txt").write_text(f"{text[key]}\n")
        for name, table in (("text", text), ("utt2spk", speakers), ("wav.scp", audio)):
            Path(part, name).write_text("".join(f"{key} {value}\n" for key, value in table.items()))


def stop(line, last_step):
    save = Checkpoint.save

    def save_and_stop(self, step, state):
        save(self, step, state)
        if step == last_step:
            raise KeyboardInterrupt

    with mock.patch.object(Checkpoint, "save", save_and_stop):
        tool(line, 130)


def make_files():
    Path("scratch").mkdir()
    make_speech()
    for line in MAKE.strip().splitlines():
        tool(line)
    piped = [sys.executable, "-m", "speechkit", "copy-archive", "raw.h5", "-"]
    Path("raw.stream").write_bytes(subprocess.run(piped, stdout=subprocess.PIPE, check=True).stdout)
    Path("aligned").mkdir()
    shutil.copy("scratch/aligned/model.h5", "aligned")
    for output, (line, step) in STOPPED.items():
        stop(f"{line} {output}", step)
    shutil.rmtree("scratch")


@contextlib.contextmanager
def copy_of(files):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(files, ".", dirs_exist_ok=True)
        yield


def ask(files):
    asked = {"tools": {}, "recogniser": {}, "checkpoints": {}}
    for name, lines in uses().items():
        with copy_of(files):
            for line in lines:
                tool(line)
            asked["tools"][name] = {"lines": lines, "answers": answers.of_tools()}
    for name, (model, graph, _, adapts) in REPLAYED.items():
        with copy_of(files):
            system = [model, graph, adapts]
            asked["recogniser"][name] = {"system": system, "answers": answers.of_recogniser(*system)}
    for output, (line, step) in STOPPED.items():
        with copy_of(files):
            tool(f"{line} {output}")
            asked["checkpoints"][output] = {
                "line": line,
                "step": step,
                "answers": answers.of_training(output),
            }
    with copy_of(files):
        asked["training digest"] = answers.training_digest()
    versions = {"speechkit": speechkit.__version__, "numpy": np.__version__, "checkpoint layout": _LAYOUT}
    return asked | versions | {"kinds": sorted(_KINDS)}


def main(folder):
    files = folder / "files"
    files.mkdir(parents=True)  # fails for a version that is stored already
    with contextlib.chdir(files):
        make_files()
    (folder / "answers.json.gz").write_bytes(gzip.compress(json.dumps(ask(files)).encode(), mtime=0))
    test_interface.write_description(folder / "interface.tsv")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
