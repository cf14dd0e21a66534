"""Kaldi's `tree`, which gives the pdf for a window of phones and a pdf class."""

from dataclasses import dataclass, field

from speechkit.io.kaldi.tokens import TokenReader
from speechkit.io.streams import FormatError
from speechkit.runtime import limits

PDF_CLASS = -1  # the key that is no place in the window


@dataclass(slots=True)
class EventMap:
    """A node. A split has `yes` and two children, for yes and no. A table has a child for each value.

    Any other node is a leaf, whose `pdf` is None if it has no answer.
    """

    key: int = PDF_CLASS  # what it asks about
    yes: frozenset[int] | None = None
    children: list[int] = field(default_factory=list)  # indices of nodes
    pdf: int | None = None

    def child(self, value: int) -> int | None:
        """The node to which this value of the key leads, or None if there is none."""
        if self.yes is not None:
            return self.children[value not in self.yes]
        return self.children[value] if value < len(self.children) else None


@dataclass(frozen=True)
class KaldiTree:
    """A tree over windows of `width` phones, in which the phone itself has the place `centre`."""

    width: int
    centre: int
    nodes: list[EventMap]  # the root is first


def _read_node(reader: TokenReader, width: int) -> tuple[EventMap, int]:
    """The next node without its children, and their number."""
    token = reader.token()
    if token in ("CE", "NULL"):
        return EventMap(pdf=reader.integer() if token == "CE" else None), 0
    if token not in ("SE", "TE"):
        raise FormatError(f"{token[:40]!r} stands where a node should")
    if not PDF_CLASS <= (key := reader.integer()) < width:
        raise FormatError(f"it asks about place {key} in a window of {width} phones")
    if token == "SE":
        node = EventMap(key, frozenset(reader.integers().tolist()))
        reader.expect("{")
        return node, 2
    size = reader.count("entries in a table")
    reader.expect("(")
    if not size:
        reader.expect(")")
    return EventMap(key), size


def parse_tree(data: bytes) -> KaldiTree:
    """The tree in the bytes of a file. It is read without recursion, so any depth is safe."""
    reader = TokenReader(data)
    reader.expect("ContextDependency")
    width, centre = reader.integer(), reader.integer()
    if not 0 <= centre < width:
        raise FormatError(f"its central position is {centre}, in a window of {width} phones")
    reader.expect("ToPdf")
    nodes, unfinished = list[EventMap](), list[tuple[EventMap, int]]()
    while unfinished or not nodes:
        if len(nodes) == limits.TREE_NODES:
            raise FormatError(f"it has over {limits.TREE_NODES} nodes")
        node, size = _read_node(reader, width)
        if unfinished:
            unfinished[-1][0].children.append(len(nodes))
        nodes.append(node)
        if size:
            unfinished.append((node, size))
        while unfinished and len(unfinished[-1][0].children) == unfinished[-1][1]:
            reader.expect(")" if unfinished.pop()[0].yes is None else "}")
    reader.expect("EndContextDependency")
    return KaldiTree(width, centre, nodes)
