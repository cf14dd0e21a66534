"""Small models and corpora whose true parameters are known."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from speechkit.features.history import History, Step
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.pipe import PipeWriter
from speechkit.models.gmm.gmm_hmm import GmmHmm, read_gmm_hmm
from speechkit.models.gmm.mixtures import Gmms
from speechkit.models.header import model_header

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "speechkit"]
HISTORY = History((Step("compute-mfcc", {"num_ceps": 2}), Step("add-deltas", {"delta_order": 1})))
LEXICON = {"AB": "a b", "BA": "b a", "CAB": "c a b", "BC": "b c", "AC": "a c"}
STATES = 2
SELF_LOOP = {"sil": 0.8, "a": 0.5, "b": 0.7, "c": 0.6}
DEVIATION = np.array([1.0, 0.5, 1.5, 1.0])
MEANS = {  # (states, dim)
    "sil": np.array([[-9.0, 0, 0, 0]]),
    "a": np.array([[0.0, 5, 0, 0], [3, 5, 8, 0]]),
    "b": np.array([[0.0, -5, 0, 4], [3, -5, -8, 4]]),
    "c": np.array([[9.0, 0, 0, -6], [9, 2, 5, 3]]),
}
# Every option that the truth of a test rests on, so that defaults can be tuned.
TOPOLOGY = ("--states", STATES, "--silence-states", 1)
MAXIMUM_LIKELIHOOD = ("--variance-prior", 0, "--variance-floor", 1e-4, "--min-gaussian-occupancy", 0)


def spawn(*arguments, **options):
    """Start a tool in a process of its own."""
    return subprocess.Popen([*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, **options)


def messages(tool):
    """The lines that a spawned tool says, but for the one that only an empty cache brings."""
    return [line for line in tool.stderr if b"compiling inner loops" not in line]


def write_lines(path, rows):
    Path(path).write_text("".join(f"{key} {value}\n" for key, value in rows.items()), encoding="utf-8")


def read_rows(path):
    return [line.split() for line in Path(path).read_text(encoding="utf-8").splitlines()]


def write_features(path, features, history=HISTORY, attributes=None):
    with create_archive(path, history.header()) as write:
        for key, frames in features.items():
            write(Entry(key, np.asarray(frames, np.float32), attributes or {}))


def write_stream(path, features, history=HISTORY):
    """Features as a pipe would carry them, in exactly this order if each fills a batch."""
    with Path(path).open("wb") as stream:
        writer = PipeWriter(stream, history.header())
        for key, frames in features.items():
            writer.write(Entry(key, np.asarray(frames, np.float32)))
        writer.finish()


def read_arrays(path):
    with h5py.File(path) as file:
        return {key: item[()] for key, item in file.items() if isinstance(item, h5py.Dataset)}


def write_model(path, hmms, gmms):
    with create_archive(path, model_header(HISTORY)) as write:
        write_bundle(write, GmmHmm(hmms, gmms, HISTORY).arrays())


def random_gmms(rng, sizes, dim):
    weights = np.concatenate([rng.dirichlet(np.full(size, 3.0)) for size in sizes])
    means, variances = rng.normal(0, 2, (len(weights), dim)), rng.uniform(0.3, 3, (len(weights), dim))
    offsets = np.cumsum([0, *sizes]).astype(np.int32)
    return Gmms(offsets, *(values.astype(np.float32) for values in (weights, means, variances)))


def scipy_joint(gmms, frames):
    """(frames, gaussians) log(weight × density)"""
    densities = norm.logpdf(frames[:, None].astype(float), gmms.means, np.sqrt(gmms.variances.astype(float)))
    return np.log(gmms.weights) + densities.sum(axis=2)


def scipy_likelihoods(gmms, frames):
    """(frames, pdfs)"""
    parts = np.split(scipy_joint(gmms, frames), gmms.offsets[1:-1], axis=1)
    return np.column_stack([logsumexp(part, axis=1) for part in parts])


def scipy_moved_likelihoods(gmms, classes, transforms, frames):
    """(frames, pdfs) under the full-covariance Gaussians of Kanagawa et al., eq. 1 to 3, 5 and 6."""
    joint = np.empty((len(frames), len(classes)))
    for gaussian, transform in enumerate(transforms[classes].astype(float)):
        theta = np.linalg.inv(transform[:, :-1])
        mean = theta @ (gmms.means[gaussian] - transform[:, -1])
        covariance = theta @ np.diag(gmms.variances[gaussian]) @ theta.T
        joint[:, gaussian] = np.log(gmms.weights[gaussian]) + multivariate_normal.logpdf(
            frames, mean, covariance
        )
    return np.column_stack([logsumexp(part, axis=1) for part in np.split(joint, gmms.offsets[1:-1], axis=1)])


def state_of(model_file, phone, state, left="sil", right="sil", position=1):
    """The weights, means, variances and self-loop of one state in one context."""
    model = read_gmm_hmm(model_file)
    phones, gmms = model.hmms.phones, model.gmms
    context = np.array([[phones.index(left), phones.index(right), position]])
    (pdf,) = model.hmms.tree.pdfs(np.array([phones.first_state[phones.index(phone)] + state]), context)
    own = slice(*gmms.offsets[pdf : pdf + 2])
    return gmms.weights[own], gmms.means[own], gmms.variances[own], model.hmms.self_loop[pdf]


@dataclass
class Corpus:
    text: dict
    features: dict
    phones: dict  # the true phone of each frame

    def write(self, folder="."):
        """Writes lexicon, text, utt2spk and feats.h5. Speakers s0 and s1 take turns."""
        write_lines(Path(folder, "lexicon"), LEXICON)
        write_lines(Path(folder, "text"), self.text)
        write_lines(Path(folder, "utt2spk"), {key: f"s{n % 2}" for n, key in enumerate(self.text)})
        write_features(Path(folder, "feats.h5"), self.features)
        return self


def sample_corpus(count, *, seed=0, noise=1.0, shift=None):
    """Speech from the planted HMMs. `shift(rng, left, phone, right, state, frames)` is added to the means."""
    rng = np.random.default_rng(seed)
    corpus = Corpus({}, {}, {})
    for number in range(count):
        words = rng.choice(list(LEXICON), rng.integers(1, 5))
        phones = ["sil"]
        for word in words:
            phones += LEXICON[word].split() + ["sil"] * (rng.random() < 0.3)
        phones += ["sil"] * (phones[-1] != "sil")
        means, labels = [], []
        for left, phone, right in zip(["sil", *phones], phones, [*phones[1:], "sil"], strict=False):
            for state, mean in enumerate(MEANS[phone]):
                length = rng.geometric(1 - SELF_LOOP[phone])
                moved = shift(rng, left, phone, right, state, length) if shift else 0
                means.append(np.tile(mean, (length, 1)) + moved)
                labels += [phone] * length
        key = f"u{number:03}"
        corpus.text[key], corpus.phones[key] = " ".join(words), labels
        corpus.features[key] = np.concatenate(means) + noise * DEVIATION * rng.normal(size=(len(labels), 4))
    return corpus
