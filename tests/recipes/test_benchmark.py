"""What the benchmark reports. Its times are judged by people, never here."""

import os

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("second")]

STEPS = ["features", "monophones", "alignment", "triphones", "lda+stc", "sat", "graph", "decoding"]
STEPS += ["adapted-decoding", "total"]


def check(rows, system):
    own = [row for row in rows if (row["experiment"], row["system"]) == ("speed", system)]
    seconds, peaks, wers = (
        {row["condition"]: float(row["value"]) for row in own if row["metric"] == metric}
        for metric in ("seconds", "peak_mb", "wer")
    )
    assert list(seconds) == list(peaks) == STEPS
    assert seconds.pop("total") == pytest.approx(sum(seconds.values()), abs=0.1)
    assert peaks.pop("total") == max(peaks.values()) > 0
    assert wers["total"] == wers["adapted-decoding"] < 50


def test_every_step_has_its_time_and_memory(recipes):
    recipes("benchmark/run.sh", "--quick", "--jobs", "1", "--work", "speed")
    check(recipes.rows("speed"), "speechkit")
    front_ends = [row["system"] for row in recipes.rows("speed") if row["experiment"] == "mfcc"]
    assert front_ends == ["speechkit", "kaldi-native-fbank"]


def test_a_folder_that_is_not_kaldi_is_refused(recipes):
    done = recipes.attempt("benchmark/run.sh", "--kaldi", ".")
    assert done.returncode == 1 and "checkout of Kaldi" in done.stderr


@pytest.mark.skipif("KALDI_ROOT" not in os.environ, reason="needs Kaldi: set KALDI_ROOT to a built checkout")
def test_kaldi_climbs_the_same_ladder(recipes):
    recipes("benchmark/run.sh", "--quick", "--kaldi", os.environ["KALDI_ROOT"], "--work", "speed")
    check(recipes.rows("speed"), "kaldi")
