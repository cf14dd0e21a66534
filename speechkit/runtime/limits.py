"""Limits on input, set far above real use. Each turns a damaged file into a quick refusal."""

LINE = 1 << 24  # characters; a day of speech on one line has under two million
KEY = 1024  # bytes
ARRAY = 1 << 34  # bytes that a header may claim for one matrix
PIPE_BATCH = 1 << 35  # bytes
HDF5_RATIO = 2000  # of all that features or alignments unpack to, to their file; gzip reaches 1032
MODEL_RATIO = 100  # the same for any other archive, which is held whole
HDF5_FREE = 1 << 26  # bytes that an archive may unpack to beyond that

GZIP_RATIO = 200  # text shrinks to a fifth or so, and deflate can reach a thousandth
GZIP_FREE = 1 << 26  # bytes that a gzip file may expand to at any ratio

MODEL_FILE = 1 << 30  # bytes in one file of a Kaldi or MFA model; the largest have under a tenth of that
MODEL_PHONES = 20_000  # in such a model, counting each position in the word
TREE_NODES = 2_000_000  # in its tree, and the steps that converting the tree may take

SAMPLE_RATES = range(100, 768001)  # Hz
SILENCE = 7200  # seconds that the gaps between a container's timestamps may add up to
RESAMPLING = 100_000  # the larger term of the reduced ratio of two rates, to which the filter is proportional

NESTING = 10_000  # brackets open at once in a grammar
PARSE = 200_000  # nodes in a rule's smallest parse; twenty rules that each double the next pass a million
LR_EFFORT = 10_000_000  # items visited for an LR table, which is some seconds; a long grammar gets more
GRAPH_ARCS = 1 << 29  # in a graph as it is built, whose indices have 32 bits
LATTICE_ARCS = 1 << 22  # in one of Kaldi's lattices, which is read into lists
SYNTHETIC_WORDS = 500  # in a sentence, which the synthesiser makes whole in memory
