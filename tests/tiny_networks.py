"""Tiny checkpoints with random weights, of each member of the wav2vec 2.0 family."""

import pytest

_SIZES = {
    "hidden_size": 32, "num_hidden_layers": 3, "num_attention_heads": 4, "intermediate_size": 48,
    "conv_dim": [16, 12, 12, 12, 12, 12, 24], "num_conv_pos_embeddings": 8,
    "num_conv_pos_embedding_groups": 4, "vocab_size": 7,
}  # fmt: skip


def save_tiny(folder, kind="wav2vec2", *, head=True, seed=0, shard="1GB", normalise=True, **settings):
    """Save a network of this `model_type` in `folder`, and return its module from transformers."""
    transformers = pytest.importorskip("transformers", reason="needs the extra [pretrained]")
    torch = pytest.importorskip("torch", reason="needs the extra [pretrained]")
    torch.set_num_threads(1)  # more only wait for each other, and spin on a busy machine
    config = transformers.AutoConfig.for_model(kind, **_SIZES | settings)
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(seed)
        module = (transformers.AutoModelForCTC if head else transformers.AutoModel).from_config(config).eval()
        for parameter in module.parameters():  # so that no bias is 0, and no scale 1
            parameter += 0.1 * torch.randn_like(parameter)
    module.save_pretrained(folder, max_shard_size=shard)
    transformers.Wav2Vec2FeatureExtractor(do_normalize=normalise).save_pretrained(folder)
    return module
