"""The real network's hidden layer, on AN4, through the tools that take features."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.io.archive.access import open_archive
from speechkit.models.files import read_acoustic_model
from speechkit.pipeline.new_model import on_embeddings

pytestmark = pytest.mark.xdist_group("pretrained")


@pytest.fixture
def texts(real_checkpoint, corpora, tools):
    """Writes some utterances as the data directories clean/ and noisy/, and as the folder talks/."""
    texts, rng = {}, np.random.default_rng(0)
    for line in (corpora / "an4/etc/an4_train.transcription").read_text().splitlines():
        *words, key = (word.strip("()") for word in line.split() if not word.startswith("<"))
        if key.split("-")[1] in ("fash", "fbbh") and len(texts) < 20:
            texts[key] = " ".join(words)
    for folder in "clean", "noisy", "talks":
        Path(folder).mkdir()
    for key, text in texts.items():
        samples, rate = soundfile.read(next(corpora.glob(f"an4/wav/an4_clstk/*/{key}.*")))
        samples = np.pad(samples, 4000) + rng.normal(0, 1e-4, len(samples) + 8000)
        for folder, level in ("clean", 0), ("talks", 0), ("noisy", 0.3 * samples.std()):
            soundfile.write(f"{folder}/{key}.wav", samples + rng.normal(0, level, len(samples)), rate)
        Path(f"talks/{key}.txt").write_text(text)
    for folder in "clean", "noisy":
        Path(folder, "wav.scp").write_text("".join(f"{key} {folder}/{key}.wav\n" for key in sorted(texts)))
    Path("text").write_text("".join(f"{key} {texts[key]}\n" for key in sorted(texts)))
    Path("utt2spk").write_text("".join(f"{key} {key.split('-')[1]}\n" for key in sorted(texts)))
    words = set(" ".join(texts.values()).split())
    entries = [line.split() for line in (corpora / "an4/etc/an4.dic").read_text().splitlines()]
    Path("lexicon").write_text("".join(" ".join(entry) + "\n" for entry in entries if entry[0] in words))
    Path("any.jsgf").write_text(f"#JSGF V1.0;\ngrammar any;\npublic <s> = ({' | '.join(sorted(words))})+;\n")
    return texts


def test_training_search_adaptation_and_enhancement_take_embeddings(tools, texts):
    def run(lines):
        for line in lines.strip().splitlines():
            tools(*shlex.split(line))

    def wer(hypotheses):
        return float(tools("compute-wer", "text", hypotheses).out.split()[1])

    # MFCCs give the first alignment, which has as many frames.
    run("""
        compute-mfcc clean mfcc.h5
        add-deltas mfcc.h5 deltas.h5
        train-gmm --gaussians=150 --iterations=12 lexicon text deltas.h5 first.h5
        align first.h5 lexicon text deltas.h5 first.ali.h5
        compute-embeddings --layer=6 --dim=20 clean clean.h5
        train-gmm --alignment=first.ali.h5 --gaussians=150 --iterations=6 lexicon text clean.h5 model.h5
        align model.h5 lexicon text clean.h5 ali.h5
        make-graph --from=loop first.h5 lexicon lexicon graph.first.h5
        make-graph --from=loop model.h5 lexicon lexicon graph.h5
        decode model.h5 graph.h5 clean.h5 plain.txt
        decode first.h5 graph.first.h5 deltas.h5 plain.mfcc.txt
        decode-lr first.h5 lexicon any.jsgf deltas.h5 parsed.mfcc.txt
        decode-lr model.h5 lexicon any.jsgf clean.h5 parsed.txt
    """)
    assert wer("plain.txt") < wer("plain.mfcc.txt")
    assert wer("parsed.txt") < wer("parsed.mfcc.txt")
    speakers = "--utt2spk=utt2spk --alignment=ali.h5"
    for estimator in "est-fsmaplr", "est-adaptation":
        run(f"""
            {estimator} {speakers} model.h5 clean.h5 trans.h5
            decode --utt2spk=utt2spk --transform=trans.h5 model.h5 graph.h5 clean.h5 adapted.txt
        """)
        assert wer("adapted.txt") < wer("plain.mfcc.txt")
    refusal = tools.refuses("est-vtln-warp", *speakers.split(), "model.h5", "clean.h5", "warps.h5")
    assert "comes from compute-embeddings, but a warp needs MFCCs" in refusal

    Path("one.scp").write_text(Path("noisy/wav.scp").read_text().splitlines()[0] + "\n")
    run("""
        compute-embeddings --projection=model.h5 noisy noisy.h5
        train-splice --gaussians=4 clean.h5 noisy.h5 splice.h5
        apply-transform splice.h5 noisy.h5 enhanced.h5
        est-splice --clean-utterances=1 splice.h5 clean one.scp biases.h5
    """)

    def frames(path):
        with open_archive(path) as archive:
            return np.concatenate([entry.array for entry in archive])

    errors = [np.square(frames(path) - frames("clean.h5")).mean() for path in ("enhanced.h5", "noisy.h5")]
    assert errors[0] < 0.8 * errors[1]
    with open_archive("biases.h5") as archive:
        assert [entry.attributes["structure"] for entry in archive] == ["map"]

    assert "--trim=false" in tools.refuses("compute-structure", "clean.h5", "structures.h5")
    Path("names").write_text("".join(f"{key} {key}\n" for key in sorted(texts)))
    run("""
        compute-structure --trim=false clean.h5 structures.h5
        train-structure names structures.h5 words.h5
        decode-structure words.h5 structures.h5 names.txt
    """)
    assert Path("names.txt").read_text() == Path("names").read_text()


def test_align_corpus_trains_on_embeddings_and_takes_that_model(tools, texts, monkeypatch):
    def starts(folder):
        return np.array(
            [float(line.split()[2]) for line in Path(folder, "words.ctm").read_text().splitlines()]
        )

    def align(*arguments):
        return tools("align-corpus", "--pictures=0", "--lexicon=lexicon", *arguments)

    assert "so these are the ordinary alignments" in align("--embeddings", "talks", "ordinary").err
    monkeypatch.setattr(on_embeddings, "_LEAST_FRAMES", 1000)
    monkeypatch.setattr("speechkit.features.pretrained.components._SAMPLE", 5)
    align("--embeddings", "talks", "second")
    assert read_acoustic_model("second/model.h5").history.steps[0].name == "compute-embeddings"
    assert 0 < np.abs(starts("second") - starts("ordinary")).mean() < 0.03

    align("--model=second/model.h5", f"talks/{min(texts)}.wav", "again")
    assert len(starts("again")) == len(texts[min(texts)].split())
    assert np.abs(starts("again") - starts("second")[: len(starts("again"))]).mean() < 0.05
    assert "already" in tools.refuses(
        "align-corpus", "--embeddings", "--lexicon=lexicon", "--model=second/model.h5", "talks", "x", code=2
    )
