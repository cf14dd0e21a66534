"""Kaldi's GMM-HMM files, such as final.mdl: a topology, transition probabilities and Gaussian mixtures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from speechkit.io.kaldi.tokens import TokenReader
from speechkit.io.streams import FormatError
from speechkit.runtime import limits
from speechkit.runtime.arrays import Array, offsets_of

_CHAIN = "a chain model"
_OTHER_MODELS = {
    "<Nnet3>": "an nnet3 or chain model",
    "<Nnet>": "an nnet1 or nnet2 model",
    "<SGMM>": "an SGMM",
    "<SGMM2>": "an SGMM",
    "<FullGMM>": "a model with full covariances",
    "<IvectorExtractor>": "an i-vector extractor",
}
_LARGEST = 1e15  # of a mean, a variance or its inverse, so that scores fit in float32
_MOST_STATES = 1000  # in one HMM


class OtherModel(Exception):
    """A sound file that holds no GMM-HMM. The message says what it holds."""


class HmmState(NamedTuple):
    """One state of a topology. The last state of an HMM has no pdf class and no arcs."""

    pdf_class: int | None
    targets: tuple[int, ...]
    probabilities: tuple[float, ...]  # before training


Hmm = tuple[HmmState, ...]


@dataclass(frozen=True)
class KaldiModel:
    """What final.mdl holds, by Kaldi's numbers of phones and pdfs."""

    hmms: dict[int, Hmm]  # by phone
    transitions: dict[tuple[int, int, int], Array]  # by phone, state and pdf: the probability of each target
    offsets: Array  # (pdfs + 1,) where each pdf's Gaussians start
    weights: Array  # (gaussians,)
    means: Array  # (gaussians, dim)
    variances: Array  # (gaussians, dim)


def _state(pdf_class: int, arcs: list[tuple[int, float]]) -> HmmState:
    targets, probabilities = zip(*arcs, strict=True) if arcs else ((), ())
    return HmmState(None if pdf_class < 0 else pdf_class, targets, probabilities)


def _binary_topology(reader: TokenReader) -> dict[int, Hmm]:
    """The HMM of each phone, from after <Topology> to its end."""
    phones, entry_of, count = reader.integers(), reader.integers(), reader.integer()
    if count == -1:  # marks states whose self-loop has a pdf of its own
        raise OtherModel(_CHAIN)
    if not 0 < count <= limits.MODEL_PHONES or len(phones) > limits.MODEL_PHONES:
        raise FormatError(f"it claims {count} topologies for {len(phones)} phones")
    entries = [
        tuple(
            _state(
                reader.integer(),
                [(reader.integer(), reader.real()) for _ in range(reader.count("arcs", _MOST_STATES))],
            )
            for _ in range(reader.count("states", _MOST_STATES))
        )
        for _ in range(count)
    ]
    reader.expect("</Topology>")
    if not all(0 < phone < len(entry_of) and 0 <= entry_of[phone] < count for phone in phones):
        raise FormatError("a phone has no topology")
    return {phone: entries[entry_of[phone]] for phone in phones.tolist()}


def _text_state(reader: TokenReader) -> HmmState:
    """One state, from after its number to its end."""
    pdf_class, arcs = -1, []
    while (token := reader.token()) != "</State>":
        if token == "<PdfClass>":
            pdf_class = reader.integer()
        elif token == "<ForwardPdfClass>":
            raise OtherModel(_CHAIN)
        else:
            reader.expect("<Transition>", token)
            arcs.append((reader.integer(), reader.real()))
    return _state(pdf_class, arcs)


def _text_topology(reader: TokenReader) -> dict[int, Hmm]:
    """The HMM of each phone, from after <Topology> to its end."""
    hmms: dict[int, Hmm] = {}
    while (token := reader.token()) != "</Topology>":
        reader.expect("<TopologyEntry>", token)
        reader.expect("<ForPhones>")
        phones, states = list[int](), list[HmmState]()
        while (token := reader.token()) != "</ForPhones>":
            if not (token.isascii() and token.isdigit()) or len(hmms) + len(phones) >= limits.MODEL_PHONES:
                raise FormatError("its list of phones is invalid or too long")
            phones.append(int(token))
        while (token := reader.token()) != "</TopologyEntry>":
            reader.expect("<State>", token)
            reader.expect(str(len(states)))
            states.append(_text_state(reader))
        hmms |= dict.fromkeys(phones, tuple(states))
    return hmms


def _read_transitions(reader: TokenReader, hmms: dict[int, Hmm]) -> dict[tuple[int, int, int], Array]:
    """The probabilities of the arcs of each transition state, from after the topology."""
    opening = reader.token()
    if opening == "<Tuples>":
        raise OtherModel(_CHAIN)
    reader.expect("<Triples>", opening)
    count = reader.count("transition states", limits.TREE_NODES)
    triples = [(reader.integer(), reader.integer(), reader.integer()) for _ in range(count)]
    reader.expect("</Triples>")
    reader.expect("<LogProbs>")
    logs = reader.vector()[1:]  # transition ids count from 1
    reader.expect("</LogProbs>")
    reader.expect("</TransitionModel>")
    if not all(0 <= state < len(hmms.get(phone, ())) for phone, state, _ in triples):
        raise FormatError("a transition state is not in its topology")
    sizes = [len(hmms[phone][state].targets) for phone, state, _ in triples]
    if not sizes or sum(sizes) != len(logs) or not (logs < 1e-3).all():
        raise FormatError("its transition probabilities do not fit its topology")
    return dict(zip(triples, np.split(np.exp(logs), np.cumsum(sizes)[:-1]), strict=True))


def _read_mixture(reader: TokenReader, dim: int) -> tuple[Array, Array, Array]:
    """The weights, the means times the inverse variances, and the inverse variances of the next pdf."""
    reader.expect("<DiagGMM>")
    if (token := reader.token()) == "<GCONSTS>":  # which follow from the rest
        reader.vector()
        token = reader.token()
    reader.expect("<WEIGHTS>", token)
    weights = reader.vector()
    reader.expect("<MEANS_INVVARS>")
    scaled_means = reader.matrix()
    reader.expect("<INV_VARS>")
    precisions = reader.matrix()
    reader.expect("</DiagGMM>")
    if not precisions.size or not scaled_means.shape == precisions.shape == (len(weights), dim):
        raise FormatError("a mixture's weights, means and variances differ in size")
    return weights, scaled_means, precisions


def _expect_gmm(reader: TokenReader, wanted: str) -> None:
    if (token := reader.token()) in _OTHER_MODELS:
        raise OtherModel(_OTHER_MODELS[token])
    reader.expect(wanted, token)


def parse_model(data: bytes) -> KaldiModel:
    """The GMM-HMM in the bytes of a file. Raises `OtherModel` for another kind, and else `FormatError`."""
    reader = TokenReader(data)
    _expect_gmm(reader, "<TransitionModel>")
    reader.expect("<Topology>")
    hmms = _binary_topology(reader) if reader.is_binary else _text_topology(reader)
    transitions = _read_transitions(reader, hmms)
    _expect_gmm(reader, "<DIMENSION>")
    dim = reader.integer()
    reader.expect("<NUMPDFS>")
    mixtures = [_read_mixture(reader, dim) for _ in range(reader.count("pdfs", limits.TREE_NODES))]
    if not all(0 <= pdf < len(mixtures) for *_, pdf in transitions):
        raise FormatError("a transition state has a pdf that the model lacks")
    weights, scaled_means, precisions = map(np.concatenate, zip(*mixtures, strict=True))
    with np.errstate(all="ignore"):
        means, variances = scaled_means / precisions, 1 / precisions
    is_sound = (abs(means) < _LARGEST) & (variances > 1 / _LARGEST) & (variances < _LARGEST)
    if not is_sound.all() or not ((weights >= 0) & (weights < _LARGEST)).all():
        raise FormatError("a Gaussian has an impossible weight, mean or variance")
    offsets = offsets_of(np.array([len(mixture[0]) for mixture in mixtures]))
    return KaldiModel(hmms, transitions, offsets, weights, means, variances)
