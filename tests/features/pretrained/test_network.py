"""A loaded network gives what transformers gives, by either engine."""

import json

import numpy as np
import pytest
import soundfile

from speechkit.features.pretrained import network as loading
from speechkit.features.pretrained.checkpoint import find_checkpoint
from speechkit.features.pretrained.network import load_network
from speechkit.runtime.errors import InputError
from speechkit.runtime.parallel import map_ordered
from tests.tiny_networks import save_tiny

torch = pytest.importorskip("torch", reason="needs the extra [pretrained]")
pytestmark = pytest.mark.xdist_group("pretrained")

STABLE = {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}
# The model_type, the settings, and whether the fast engine knows it.
MEMBERS = {
    "group norm": ("wav2vec2", {}, True),
    "group norm with a bias": ("wav2vec2", {"conv_bias": True, "normalise": False}, True),
    "stable, in shards": ("wav2vec2", STABLE | {"shard": "40KB", "num_conv_pos_embeddings": 7}, True),
    "mms": ("wav2vec2", STABLE | {"adapter_attn_dim": 6}, True),
    "hubert": ("hubert", {"feat_proj_layer_norm": False}, True),
    "large hubert": ("hubert", STABLE, True),
    "data2vec": ("data2vec-audio", {"num_conv_pos_embeddings": 3}, True),
    "relu": ("wav2vec2", {"hidden_act": "relu"}, False),
    "wavlm": ("wavlm", {}, False),
    "large wavlm": ("wavlm", STABLE, False),
    "unispeech": ("unispeech", {}, False),
    "unispeech-sat": ("unispeech-sat", {}, False),
    "conformer": ("wav2vec2-conformer", {}, False),
}


def noise(samples, seed=0):
    return (500 + 3000 * np.random.default_rng(seed).standard_normal(samples)).astype(np.float32)


def expected(module, folder, waveform):
    """The outputs of transformers, with its own preparation of the audio."""
    from transformers import AutoFeatureExtractor

    inputs = AutoFeatureExtractor.from_pretrained(folder)(waveform / 32768, sampling_rate=16000)
    with torch.inference_mode():
        return module(torch.tensor(inputs.input_values[0])[None], output_hidden_states=True)


def is_fast(network):
    return type(network._engine).__name__ == "FastEngine"


@pytest.fixture(params=["default", "fallback"])
def engine(request, monkeypatch):
    """Also runs the test as with a PyTorch that lacks the fast operators."""
    if request.param == "fallback":
        monkeypatch.setattr("speechkit.features.pretrained.fast.dense_works", lambda dtype: False)
    monkeypatch.setattr(loading, "_kept", {})
    return request.param


@pytest.mark.parametrize("member", MEMBERS)
def test_layers_and_logits_equal_those_of_transformers(member, engine, tmp_path, capfd):
    kind, settings, has_fast = MEMBERS[member]
    module, waveform = save_tiny(tmp_path, kind, **settings), noise(33_333)
    outputs, checkpoint = expected(module, tmp_path, waveform), find_checkpoint(str(tmp_path))
    capfd.readouterr()
    network = load_network(checkpoint)
    assert is_fast(network) == (has_fast and engine == "default" and not torch.cuda.is_available())
    assert (network.stride, network.window, network.depth, network.width) == (320, 400, 3, 32)
    np.testing.assert_allclose(network.logits(waveform), outputs.logits[0], atol=2e-4)
    for depth, layers in (3, [3, 0, 1]), (2, [2]), (0, [0]):
        states = load_network(checkpoint, layers=depth).hidden(waveform, layers)
        for layer, state in zip(layers, states, strict=True):
            np.testing.assert_allclose(state, outputs.hidden_states[layer][0], atol=2e-4)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("wav2vec2", {"add_adapter": True, "num_adapter_layers": 2}),
        ("sew", {"conv_kernel": [10, 3, 3, 3, 3, 2, 2], "conv_stride": [5, 2, 2, 2, 2, 2, 2]}),
    ],
)
def test_the_stride_is_that_of_the_logits(kind, settings, tmp_path):
    module, waveform = save_tiny(tmp_path, kind, **settings), noise(20_000)
    network = load_network(find_checkpoint(str(tmp_path)))
    logits = network.logits(waveform)
    np.testing.assert_allclose(logits, expected(module, tmp_path, waveform).logits[0], atol=2e-4)
    assert len(logits) == (len(waveform) - network.window) // network.stride + 1


def test_threads_get_what_one_thread_gets(engine, tmp_path):
    save_tiny(tmp_path)
    network, threads = load_network(find_checkpoint(str(tmp_path))), torch.get_num_threads()
    waveforms = [noise(2000 + 1500 * seed, seed) for seed in range(12)]

    def run(waveform):
        return network.logits(waveform).tobytes() + network.hidden(waveform, [2])[0].tobytes()

    assert list(map_ordered(run, waveforms, jobs=4)) == list(map(run, waveforms))
    assert torch.get_num_threads() == threads


def test_short_and_silent_audio_gives_numbers(engine, tmp_path):
    save_tiny(tmp_path)
    network = load_network(find_checkpoint(str(tmp_path)))
    for waveform, count in (noise(0), 1), (noise(1), 1), (noise(719), 1), (np.zeros(720, np.float32), 2):
        assert network.logits(waveform).shape == (count, 7)


def test_bfloat16_is_near_float32_and_only_used_where_the_hardware_has_it(engine, tmp_path, monkeypatch):
    save_tiny(tmp_path)
    checkpoint, waveform = find_checkpoint(str(tmp_path)), noise(120_000)
    rough = load_network(checkpoint, precision="bfloat16").logits(waveform)
    exact = load_network(checkpoint).logits(waveform)
    assert np.abs(rough - exact).mean() < 0.03 * exact.std()
    monkeypatch.setattr(loading, "_has_bfloat16", lambda *_: False)
    np.testing.assert_array_equal(load_network(checkpoint, precision="bfloat16").logits(waveform), exact)


def test_a_network_without_a_head_gives_only_layers(engine, tmp_path):
    module, waveform = save_tiny(tmp_path, head=False), noise(5000)
    checkpoint = find_checkpoint(str(tmp_path))
    (state,) = load_network(checkpoint, layers=2).hidden(waveform, [2])
    np.testing.assert_allclose(state, expected(module, tmp_path, waveform).hidden_states[2][0], atol=2e-4)
    with pytest.raises(InputError, match="has no CTC head"):
        load_network(checkpoint)


@pytest.mark.parametrize("change", [{"num_hidden_layers": 4}, {"intermediate_size": 40}, {"vocab_size": 9}])
def test_weights_that_are_missing_are_never_made_up(change, tmp_path):
    save_tiny(tmp_path)
    config = tmp_path / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | change))
    with pytest.raises(InputError, match="lacks weights"):
        load_network(find_checkpoint(str(tmp_path)))


def test_weights_that_are_not_numbers_are_refused(tmp_path):
    module = save_tiny(tmp_path)
    module.lm_head.bias.data[0] = np.nan
    module.save_pretrained(tmp_path)
    with pytest.raises(InputError, match="weights are damaged"):
        load_network(find_checkpoint(str(tmp_path))).logits(noise(999))


def test_the_real_network_agrees_with_transformers_on_real_speech(real_checkpoint, corpora):
    from transformers import AutoModelForCTC

    waveform = soundfile.read(min(corpora.glob("an4/wav/an4_clstk/*/*.flac")), dtype="float32")[0] * 32768
    folder, network = real_checkpoint.folder, load_network(real_checkpoint)
    outputs = expected(AutoModelForCTC.from_pretrained(folder), folder, waveform)
    np.testing.assert_allclose(network.logits(waveform), outputs.logits[0], atol=5e-3)
    np.testing.assert_allclose(network.hidden(waveform, [9])[0], outputs.hidden_states[9][0], atol=1e-3)
