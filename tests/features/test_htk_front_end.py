"""The features that are made from audio for a model of HTK's are HTK's own."""

import numpy as np
import pytest

from speechkit.features.history import History
from speechkit.features.replay import FrameSource, Replay
from speechkit.io.htk.configuration import parse_configuration
from speechkit.io.htk.kinds import ParameterKind
from speechkit.models.importers.htk.coding import Configuration, feature_history

# Settings, and the number of frames and the second frame that HTK's HList prints for `chirp()` with them.
FROM_HTK = [
    (
        "TARGETKIND=MFCC_0_D_A SOURCERATE=625 NUMCEPS=3",
        23,
        [-11.1332, 7.2488, 7.6434, 37.4304, 0.2494, -0.52, -1.9058, 3.4283, -0.1613, -0.41, -1.2659, 0.1125],
    ),
    (
        "TARGETKIND=MFCC_E_D_N_Z SOURCERATE=227 NUMCEPS=3 NUMCHANS=26 DELTAWINDOW=3",
        7,
        [4.8887, 0.8607, -17.5395, -2.4531, -3.0866, 2.8313, 0.0787],
    ),
    (
        "TARGETKIND=MFCC_E_D_A_Z SOURCERATE=1250 NUMCEPS=2 LOFREQ=130 "
        "HIFREQ=3400 RAWENERGY=F ACCWINDOW=1 SILFLOOR=30",
        48,
        [-3.9587, 1.9165, 0.3092, 0.777, 0.3588, 0.0, 0.0622, 0.0145, 0.0],
    ),
    (
        "TARGETKIND=PLP_0_D_A_Z SOURCERATE=907.02947845804988 WINDOWSIZE=250000 "
        "ZMEANSOURCE=T USEPOWER=T NUMCEPS=3",
        34,
        [0.3471, 1.2701, 1.5117, -2.1085, 0.1079, 0.0378, 0.0523, 0.3628, -0.0148, -0.0242, -0.0353, 0.017],
    ),
    (
        "TARGETKIND=FBANK_E SOURCERATE=625 NUMCHANS=4 ENORMALISE=F USEHAMMING=F PREEMCOEF=0",
        23,
        [10.0011, 8.3594, 8.3871, 8.8193, 13.8231],
    ),
]
NAMES = [settings.split()[0].partition("=")[2] for settings, _, _ in FROM_HTK]


def chirp():
    time = np.arange(4000)
    noise = time * time * 7919 % 1009 - 504
    return np.rint((3000 * np.sin(time * time / 9000) + noise) * np.linspace(0.02, 1, 4000) ** 2 + 40)


def replay_of(settings, dim):
    given = parse_configuration(f"{settings} TARGETRATE=100000".replace(" ", "\n"), "config")
    history = feature_history(
        ParameterKind.parse(given["TARGETKIND"]), dim, Configuration(given, "config"), "m"
    )
    return Replay(History.from_attributes(history.attributes()), "the speech")


@pytest.mark.parametrize(("settings", "count", "second_frame"), FROM_HTK, ids=NAMES)
def test_features_are_htks(settings, count, second_frame):
    replay = replay_of(settings, len(second_frame))
    frames = replay.final_features({"u": replay.static_features("u", chirp())})["u"]
    assert len(frames) == count
    assert frames[1] == pytest.approx(second_frame, abs=5e-4)


@pytest.mark.parametrize(("settings", "count", "second_frame"), FROM_HTK, ids=NAMES)
def test_digital_silence_is_finite_and_blocks_change_nothing(settings, count, second_frame):
    replay = replay_of(settings, len(second_frame))
    static = replay.static_features("u", np.concatenate([np.zeros(3000), chirp()]))
    (source,) = replay.final_sources([FrameSource.of(static)])
    whole = source.rows(0, source.length)
    assert np.isfinite(whole).all()
    np.testing.assert_allclose(
        np.vstack([source.rows(t, t + 1) for t in range(len(whole))]), whole, atol=1e-4
    )
