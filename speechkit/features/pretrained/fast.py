"""Running wav2vec 2.0 and its closest relatives on a processor, without the modules of transformers.

It gives what `ReferenceEngine` gives in about half the time, and starts in a fraction of it.
"""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import torch
from torch.nn import functional

from speechkit.features.pretrained.checkpoint import NetworkCheckpoint
from speechkit.features.pretrained.convolutions import ConvolutionalEncoder
from speechkit.features.pretrained.dense import Dense, LayerNorm, UnknownLayout, Weights, dense_works, product

# What starts the names of the weights in a checkpoint that has a head, by model_type.
_PREFIXES = {"wav2vec2": "wav2vec2", "hubert": "hubert", "data2vec-audio": "data2vec_audio"}
# The only values of these settings that are known here. They are also the defaults.
_KNOWN = {
    "hidden_act": "gelu",
    "feat_extract_activation": "gelu",
    "add_adapter": False,
    "conv_pos_batch_norm": False,
    "quantization_config": None,
}
_BUCKET = 64  # frames; oneDNN takes 70 ms to compile the convolution of positions for each new length
_LONG = 300  # frames, above which oneDNN attends faster than PyTorch in bfloat16


class _Positions:
    """The grouped convolutions over time whose output, added to (frames, width), tells of positions."""

    def __init__(self, config: Mapping[str, Any], weights: Weights, dtype: torch.dtype) -> None:
        width, self._groups = config["hidden_size"], config["num_conv_pos_embedding_groups"]
        inputs, self._dtype = width // self._groups, dtype
        self._is_stack = config["model_type"] == "data2vec-audio"
        if self._is_stack:
            layers = [
                (weights / "layers" / number / "conv").affine(width, inputs, config["conv_pos_kernel_size"])
                for number in range(config["num_conv_pos_embeddings"])
            ]
        else:
            conv, kernel = weights / "conv", config["num_conv_pos_embeddings"]
            names = ("parametrizations.weight.original0", "parametrizations.weight.original1")
            norm_name, direction_name = ("weight_g", "weight_v") if "weight_g" in conv else names
            weight = conv.read(direction_name, width, inputs, kernel)
            weight *= conv.read(norm_name, 1, 1, kernel) / weight.square().sum((0, 1), keepdim=True).sqrt()
            layers = [(weight, conv.read("bias", width))]
        # Channels last, in two dimensions, is the layout of the frames, and one that oneDNN is quick at.
        self._layers = [
            (weight[:, :, None].to(dtype, memory_format=torch.channels_last), bias.to(dtype))
            for weight, bias in layers
        ]

    def __call__(self, frames: torch.Tensor) -> torch.Tensor:
        for weight, bias in self._layers:
            padded = functional.pad(frames.to(self._dtype), (0, 0, 0, -len(frames) % _BUCKET))
            image = padded[None, None].permute(0, 3, 1, 2)
            image = functional.conv2d(image, weight, bias, 1, (0, weight.shape[-1] // 2), 1, self._groups)
            frames = image[0, :, 0].T[: len(frames)].float()
            if self._is_stack:
                frames = functional.layer_norm(frames, frames.shape[1:])
            frames = functional.gelu(frames)
        return frames


class _TransformerLayer:
    """Maps (frames, width) to the same. If `is_stable`, each norm comes before its block and not after it."""

    def __init__(
        self, config: Mapping[str, Any], weights: Weights, dtype: torch.dtype, *, is_stable: bool
    ) -> None:
        width, inner, epsilon = config["hidden_size"], config["intermediate_size"], config["layer_norm_eps"]
        self._heads, self._is_stable = config["num_attention_heads"], is_stable
        if width % self._heads:
            raise UnknownLayout("num_attention_heads")
        attention, forward = weights / "attention", weights / "feed_forward"
        parts = [(attention / f"{part}_proj").affine(width, width) for part in "qkv"]
        weight, bias = map(torch.cat, zip(*parts, strict=True))
        self._queries_keys_values = Dense(weight, bias, dtype)
        self._merge = Dense(*(attention / "out_proj").affine(width, width), dtype)
        self._expand = Dense(*(forward / "intermediate_dense").affine(inner, width), dtype, gelu=True)
        self._contract = Dense(*(forward / "output_dense").affine(width, inner), dtype)
        self._first_norm = LayerNorm(weights / "layer_norm", width, epsilon)
        self._second_norm = LayerNorm(weights / "final_layer_norm", width, epsilon)
        self._adapter = None  # MMS has one for each language
        if is_stable and (narrow := config.get("adapter_attn_dim")):
            adapter = weights / "adapter_layer"
            self._adapter = (
                LayerNorm(adapter / "norm", width),
                Dense(*(adapter / "linear_1").affine(narrow, width), dtype),
                Dense(*(adapter / "linear_2").affine(width, narrow), dtype),
            )

    def _attend(self, frames: torch.Tensor) -> torch.Tensor:
        parts = self._queries_keys_values(frames).view(1, len(frames), 3, self._heads, -1)
        if parts.dtype == torch.bfloat16 and len(frames) > _LONG:
            queries, keys, values = parts[0].permute(1, 2, 0, 3)
            heads = zip(queries * queries.shape[-1] ** -0.5, keys, values, strict=True)
            mixed = [product(product(query, key).softmax(dim=1), value.T) for query, key, value in heads]
            return self._merge(torch.cat(mixed, dim=1))
        attended = functional.scaled_dot_product_attention(*parts.permute(2, 0, 3, 1, 4))
        return self._merge(attended[0].transpose(0, 1).flatten(1))

    def __call__(self, frames: torch.Tensor) -> torch.Tensor:
        if not self._is_stable:
            frames = self._first_norm(frames + self._attend(frames))
            return self._second_norm(frames + self._contract(self._expand(frames)))
        frames = frames + self._attend(self._first_norm(frames))
        frames = frames + self._contract(self._expand(self._second_norm(frames)))
        if self._adapter:
            norm, narrow, widen = self._adapter
            frames = frames + widen(narrow(norm(frames)).relu())
        return frames


class FastEngine:
    """Runs the first `layers` layers of a checkpoint, or with None all of them and the head.

    Products are in `dtype`, and the sums between them in float32.
    """

    def __init__(self, checkpoint: NetworkCheckpoint, layers: int | None, dtype: torch.dtype) -> None:
        config, width, root = checkpoint.config, checkpoint.width, Weights(checkpoint.tensors)
        kind, channels, epsilon = config["model_type"], config["conv_dim"][-1], config["layer_norm_eps"]
        weights = root if "encoder.layer_norm.weight" in root else root / _PREFIXES[kind]
        projection, encoder = weights / "feature_projection", weights / "encoder"
        self._is_stable = kind != "data2vec-audio" and config["do_stable_layer_norm"]
        self._convolve = ConvolutionalEncoder(checkpoint, weights / "feature_extractor.conv_layers", dtype)
        has_norm = kind != "hubert" or config.get("feat_proj_layer_norm", True)
        self._input_norm = LayerNorm(projection / "layer_norm", channels, epsilon) if has_norm else None
        self._project = Dense(*(projection / "projection").affine(width, channels), dtype)
        self._positions = _Positions(config, encoder / "pos_conv_embed", dtype)
        self._norm = LayerNorm(encoder / "layer_norm", width, epsilon)
        self._layers = [
            _TransformerLayer(config, encoder / "layers" / number, dtype, is_stable=self._is_stable)
            for number in range(checkpoint.depth if layers is None else layers)
        ]
        if layers is None:
            self._head = Dense(*(root / "lm_head").affine(config["vocab_size"], width), torch.float32)

    def _states(self, samples: torch.Tensor) -> Iterator[torch.Tensor]:
        """Yield the input of the first layer, and then the output of each."""
        frames = self._convolve(samples)
        frames = self._project(self._input_norm(frames) if self._input_norm else frames).float()
        frames = frames + self._positions(frames)
        yield (frames := frames if self._is_stable else self._norm(frames))
        for layer in self._layers:
            yield (frames := layer(frames))

    def hidden(self, samples: torch.Tensor, layers: list[int]) -> list[torch.Tensor]:
        """The (frames, width) hidden layers with these numbers, for scaled (samples,)."""
        states = enumerate(islice(self._states(samples), max(layers) + 1))
        wanted = {number: state for number, state in states if number in layers}
        return [wanted[layer] for layer in layers]

    def logits(self, samples: torch.Tensor) -> torch.Tensor:
        """The (frames, tokens) outputs of the CTC head, for scaled (samples,)."""
        (last,) = self.hidden(samples, [len(self._layers)])
        return self._head(self._norm(last) if self._is_stable else last)


def fast_engine(checkpoint: NetworkCheckpoint, layers: int | None, dtype: torch.dtype) -> FastEngine | None:
    """The fast engine for this checkpoint, or None if anything in it, or in this PyTorch, is unexpected."""
    config = checkpoint.config
    is_known = all(config.get(name, value) == value for name, value in _KNOWN.items())
    if not (is_known and config["model_type"] in _PREFIXES and dense_works(dtype)):
        return None
    try:
        return FastEngine(checkpoint, layers, dtype)
    except (UnknownLayout, LookupError, TypeError, ValueError, ZeroDivisionError):
        return None  # transformers knows the default of a missing setting, and names what is wrong
