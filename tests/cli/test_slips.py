"""Mistyped tools, swapped arguments, and completion."""

import os
import shutil
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import pytest

from speechkit.cli.main import tool_names


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ("compute-mfc", "compute-mfcc"),
        ("compute_mfcc", "compute-mfcc"),
        ("mfcc", "compute-mfcc"),
        ("allign", "align"),
        ("trascribe", "transcribe"),
        ("compute-mfcc-feats", "compute-mfcc"),
        ("gmm-align-compiled", "align"),
        ("gmm-latgen-fastr", "decode"),
        ("copy-feats", "copy-archive"),
        ("steps/train_mono.sh", "train-gmm"),
        ("HERest", "train-gmm"),
        ("mfa", "align-corpus"),
    ],
)
def test_another_name_suggests_ours(tools, typed, ours):
    assert ours in tool_names()
    assert f"`{ours}`" in tools.refuses(typed, "--beam=1", "a", code=2)


@pytest.mark.parametrize(
    "line",
    [
        "align model.h5 lexicon text feats.h5 ali.h5",
        "align model.h5 lexicon text feats.h5 new.h5",
        "decode model.h5 graph.h5 feats.h5 new.txt",
        "make-graph model.h5 lexicon lm.arpa graph.h5",
        "train-gmm lexicon text feats.h5 model.h5",
        "train-lm text lm.arpa",
        "train-g2p lexicon new.h5",
        "est-mllr model.h5 feats.h5 trans.h5",
        "apply-transform trans.h5 feats.h5 new.h5",
        "compute-mfcc data feats.h5",
        "add-deltas feats.h5 new.h5",
        "plot-archive feats.h5 new.png",
        "transcribe model.h5 graph.h5 in/a.wav new.txt",
        "align-corpus in new",
        "subset-data data new",
    ],
)
def test_any_two_swapped_arguments_are_shown_in_order(tools, system, line):
    tools("train-lm", "text", "lm.arpa")
    for name, content in {"in/a.wav": b"RIFF\0\0\0\0WAVE", "data/wav.scp": b"a in/a.wav\n"}.items():
        Path(name).parent.mkdir()
        Path(name).write_bytes(content)
    tool, *right = line.split()
    for one, other in combinations(range(len(right)), 2):
        swapped = list(right)
        swapped[one], swapped[other] = right[other], right[one]
        said = tools.refuses(tool, *swapped, code=2 if tool == "plot-archive" else 1)  # by its name
        assert "swapped" in said and said.endswith(f"write: {' '.join(right)}"), swapped
        assert "--overwrite" not in said


def test_a_lexicon_in_the_place_of_transcripts_is_not_blamed_for_its_variants(tools, system):
    """A user who "kept one line" of each word would lose pronunciations."""
    Path("words").write_text("read R IY D\nread R EH D\nhi HH AY\n")
    Path("said").write_text("u000 read hi\n")
    for features in ("feats.h5", "ali.h5"):
        said = tools.refuses("train-gmm", "said", "words", features, "new.h5")
        assert said.endswith(f"write: words said {features} new.h5")


def test_a_wrong_file_is_not_taken_for_a_swap(tools, system):
    assert "swapped" not in tools.refuses("decode", "model.h5", "ali.h5", "feats.h5", "hyp")
    assert "swapped" not in tools.refuses("decode", "model.h5", "graph.h5", "typo.h5", "hyp")


def test_a_reference_in_the_place_of_hypotheses_is_noted(tools, system):
    shutil.copy("text", "hyp")
    assert "so write: text hyp" in tools("compute-wer", "hyp", "text").err
    assert "swapped" not in tools("compute-wer", "text", "hyp").err


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("compute-mf", "compute-mfcc"),
        ("decode --lm-w", "--lm-weight"),
        ("decode mo", "-o default"),
        ("decode --config = missing.conf a b c --utt2spk u", "-o default"),
        ("align-corpus --adapt re", "-o default"),
        ("align-corpus in out --corrected ch", "-o default"),
        ("make-graph --from lo", "loop"),
    ],
)
def test_bash_completes_tools_options_and_files(tools, words, offered):
    Path("speechkit").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m speechkit "$@"\n')
    Path("speechkit").chmod(0o755)
    script = f"""
        eval "$(_SPEECHKIT_COMPLETE=bash_source speechkit)"
        compopt() {{ printf '%s\\n' "${{*:1:1}} ${{*:2}}"; }}  # which asks bash for the names of files
        COMP_WORDS=(speechkit {words}) COMP_CWORD={len(words.split())}
        _speechkit_completion speechkit
        echo "${{COMPREPLY[@]}}"
    """
    environment = {**os.environ, "PATH": f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == (offered, "")
