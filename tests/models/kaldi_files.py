"""Writes a small model in Kaldi's formats, with everything in it that an importer could get wrong."""

import itertools
import struct
import zipfile
from pathlib import Path

import numpy as np

ENDS = ("_B", "_E", "_I", "_S")
SYMBOLS = [phone + end for phone in ("sil", "spn") for end in ("", *ENDS)]
SYMBOLS += [phone + end for phone in "ab" for end in ENDS]
NUMBER = {symbol: number for number, symbol in enumerate(SYMBOLS, start=1)}
PDFS, DIM = 12, 3

# For each state, its pdf class and its targets.
SILENCE = [(0, [0, 1, 2, 3]), *((n, [1, 2, 3, 4]) for n in (1, 2, 3)), (4, [4, 5]), (-1, [])]
SKIPPING = [(0, [1, 2, 3]), (1, [1, 2]), (1, [3]), (-1, [])]  # MFA 3's arcs, with a pdf class that is shared


def numbers(*starts, end=""):
    return [
        number
        for symbol, number in NUMBER.items()
        if symbol.startswith(starts or "") and symbol.endswith(end)
    ]


# A leaf is a pdf, a split is (key, values, yes, no), and a table is (key, [children]).
A = (-1, [0], (0, numbers(end="_S"), 6, 7), (2, numbers(end="_E"), 8, (1, numbers(end="_B"), 7, 9)))
B = (-1, [(2, numbers("sil", "a"), 10, 11), (0, [None, *[10] * 10, *[11] * 4, *[9] * 4])])
TREE = (1, [None, *[(-1, [0, 1, 2, 3, 4])] * 5, *[5] * 5, *[A] * 4, *[B] * 4])


def pdf_of(window, pdf_class, node=TREE):
    """The pdf for three of Kaldi's phones, in the slow and obvious way."""
    while isinstance(node, tuple):
        value = pdf_class if node[0] == -1 else window[node[0]]
        node = node[1][value] if len(node) == 2 else node[2 if value in node[1] else 3]
    return node


def hmm_of(phone):
    return SILENCE if phone <= 10 else SKIPPING


TRIPLES = sorted(
    {
        (window[1], state, pdf_of(window, pdf_class))
        for window in itertools.product(NUMBER.values(), repeat=3)
        for state, (pdf_class, _) in enumerate(hmm_of(window[1])[:-1])
    }
)


def chances(phone, state, pdf):
    """Trained probabilities, in which a self-loop depends on the pdf and any other arc on its target."""
    targets = np.array(hmm_of(phone)[state][1])
    stay = 0.3 + pdf / 20 if state in targets else 0
    others = targets * (targets != state)
    return np.where(targets == state, stay, (1 - stay) * others / others.sum())


def mixtures(seed=0):
    """The weights, means and variances of each pdf."""
    rng = np.random.default_rng(seed)
    return [
        (rng.dirichlet([5] * size), rng.normal(0, 2, (size, DIM)), rng.uniform(0.5, 2, (size, DIM)))
        for size in rng.integers(1, 4, PDFS)
    ]


def encode(items, binary):
    """A file of tokens, integers, floats, lists of integers, vectors and matrices."""

    def one(item):
        if isinstance(item, np.ndarray) and binary:
            head = one("FM" if item.ndim == 2 else "FV") + b"".join(map(one, item.shape))
            return head + item.astype("<f4").tobytes()
        if isinstance(item, np.ndarray):
            rows = (" ".join(f"{value:.8g}" for value in row) for row in np.atleast_2d(item))
            return (" [" + ("\n  " if item.ndim == 2 else " ") + "\n  ".join(rows) + " ]\n").encode()
        if isinstance(item, list):
            text = f"[ {' '.join(map(str, item))} ]\n".encode()
            return struct.pack(f"<bi{len(item)}i", 4, len(item), *item) if binary else text
        if isinstance(item, str) or not binary:
            return f"{item} ".encode()
        if isinstance(item, np.uint32):
            return struct.pack("<bI", -4, item)
        return struct.pack("<bi" if isinstance(item, int) else "<bf", 4, item)

    return b"\0B" * binary + b"".join(map(one, items))


def tree_items(node):
    if not isinstance(node, tuple):
        return ["NULL"] if node is None else ["CE", node]
    if len(node) == 4:
        return ["SE", node[0], node[1], "{", *tree_items(node[2]), *tree_items(node[3]), "}"]
    return ["TE", node[0], np.uint32(len(node[1])), "(", *itertools.chain(*map(tree_items, node[1])), ")"]


def tree_file(items=None, binary=True, width=3, centre=1):
    body = items or tree_items(TREE)
    return encode(["ContextDependency", width, centre, "ToPdf", *body, "EndContextDependency"], binary)


def topology_items(binary):
    items = [list(NUMBER.values()), [-1, *[0] * 10, *[1] * 8], 2] if binary else []
    for phones, hmm in ((range(1, 11), SILENCE), (range(11, 19), SKIPPING)):
        items += [len(hmm)] if binary else ["<TopologyEntry>", "<ForPhones>", *phones, "</ForPhones>"]
        for state, (pdf_class, targets) in enumerate(hmm):
            arcs = [x for to in targets for x in ["<Transition>", to, 1 / len(targets)][binary:]]
            emitting = ["<PdfClass>", pdf_class] * (pdf_class >= 0)
            items += (
                [pdf_class, len(targets), *arcs]
                if binary
                else ["<State>", state, *emitting, *arcs, "</State>"]
            )
        items += [] if binary else ["</TopologyEntry>"]
    return items


def model_file(binary=True, seed=0, instead=None):
    """A final.mdl. The items `instead` stand in place of its Gaussians."""
    logs = np.log(np.concatenate([[1], *(chances(*triple) for triple in TRIPLES)]))
    items = ["<TransitionModel>", "<Topology>", *topology_items(binary), "</Topology>"]
    items += ["<Triples>", len(TRIPLES), *itertools.chain(*TRIPLES), "</Triples>"]
    items += ["<LogProbs>", logs, "</LogProbs>", "</TransitionModel>"]
    gaussians = ["<DIMENSION>", DIM, "<NUMPDFS>", PDFS]
    for weights, means, variances in mixtures(seed):
        gaussians += ["<DiagGMM>", "<GCONSTS>", 0 * weights, "<WEIGHTS>", weights]
        gaussians += ["<MEANS_INVVARS>", means / variances, "<INV_VARS>", 1 / variances, "</DiagGMM>"]
    return encode(items + (instead or gaussians), binary)


def lda(columns):
    return np.random.default_rng(1).normal(0, 0.02, (DIM, columns))


def core_files(binary=True):
    symbols = "".join(f"{symbol} {number}\n" for number, symbol in enumerate(["<eps>", *SYMBOLS, "#0"]))
    return {"final.mdl": model_file(binary), "tree": tree_file(binary=binary), "phones.txt": symbols}


def write_folder(path, files):
    for name, data in files.items():
        if data is not None:
            Path(path, name).parent.mkdir(parents=True, exist_ok=True)
            Path(path, name).write_bytes(data.encode() if isinstance(data, str) else data)
    return Path(path)


def write_zip(path, files, folder="model/"):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            if data is not None:
                archive.writestr(folder + name, data)
    return Path(path)
