"""A phylogeny of the samples in Newick format."""

import io
import math
import re
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from dgm.core.errors import counted, examples, quote
from dgm.core.notes import Notes
from dgm.core.sample_tree import SampleTree
from dgm.io.tables.words import is_number
from dgm.io.text.file import InputFile

if TYPE_CHECKING:
    from Bio.Phylo.Newick import Clade

_MARKS = set("(),:;")
#: A quoted name, a comment, a bare name or number, or any other character.
_TOKEN = re.compile(r"(?:'[^']*')+|\[[^\]]*\]|[^\s()\[\]',:;]+|\S")


def is_tree(file: InputFile) -> bool:
    """Whether a `file` starts as a tree does, in Newick or NEXUS."""
    return file.preview.lstrip().upper().startswith(("(", "[", "#NEXUS"))


def read_newick(file: InputFile, notes: Notes) -> tuple[list[str], SampleTree]:
    """The names of the tips, and their tree. A fork with many children becomes several, with no length between."""
    clades = _parents_first(_only_root(file))
    names = [clade.name or "" for clade in clades if not clade.clades]
    if not all(names):
        raise file.error("a tip of the tree has no name.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise file.error(f"the tree has a name twice: {examples(repeated)}.")
    if n_lacking := sum(clade.branch_length is None for clade in clades[1:]):
        raise file.error(
            f"{n_lacking:,} of the tree's {counted(len(clades) - 1, 'branch', 'branches')} lack a length. Kinship "
            "needs the lengths."
        )
    tree = _binary_tree(clades, names)
    if n_negative := int((tree.lengths < 0).sum()):
        notes.warn(f"{file.label}: took {counted(n_negative, 'negative branch length')} as 0.")
    notes.describe(file.role, "Newick", counted(len(names), "tip"), examples(names[:1]))
    return names, SampleTree(tree.children, tree.lengths.clip(0))


def _only_root(file: InputFile) -> "Clade":
    from Bio.Phylo import NewickIO

    text = file.read_text(memory_factor=60).strip()
    if text.upper().startswith("#NEXUS"):
        raise file.error("this is NEXUS. Export the tree as Newick, as FigTree and iTOL can.")
    if not is_tree(file):
        raise file.error("this is no tree in Newick format, which looks like ((a:0.1,b:0.2):0.3,c:0.4);")
    text = _plain(text, file)
    if not text.endswith(";"):
        raise file.error("the tree does not end with a semicolon, so the file may be cut short.")
    try:
        trees = list(NewickIO.parse(io.StringIO(text)))
    except (NewickIO.NewickError, ValueError) as error:
        raise file.error(f"this is not valid Newick: {error}") from None
    if len(trees) != 1:
        raise file.error(f"it has {counted(len(trees), 'tree')}. Give one, such as the best or the consensus.")
    root: Clade = trees[0].root
    return root


def _plain(text: str, file: InputFile) -> str:
    """Without comments and spaces, and with lengths in one form. Biopython misreads `:1.e-5` and `a b:1` in silence."""
    pieces = []
    previous = "("
    for token in _TOKEN.findall(text):
        if len(token) > 1 and token[0] == "[":
            continue
        if previous == ":":
            if not is_number(token) or not math.isfinite(float(token)):
                raise file.error(f"the branch length {quote(token)} is not a number.")
            pieces.append(repr(float(token)))
        elif token not in _MARKS and previous not in _MARKS:
            raise file.error(f"{quote(token)} follows {quote(previous)}. Put a name that has spaces in quotes.")
        else:
            pieces.append(";\n" if token == ";" else token)
        previous = token
    return "".join(pieces).strip()


def _parents_first(root: "Clade") -> list["Clade"]:
    clades = []
    waiting = [root]
    while waiting:
        clades.append(waiting.pop())
        waiting += reversed(clades[-1].clades)
    return clades


def _binary_tree(clades: list["Clade"], names: list[str]) -> SampleTree:
    tip_of = {name: tip for tip, name in enumerate(names)}
    lengths = [0.0] * len(names)
    children = []
    node_of: dict[int, int] = {}
    for clade in reversed(clades):
        node, *others = [node_of.pop(id(child)) for child in clade.clades] or [tip_of[clade.name]]
        for other in others:
            children.append([node, other])
            node = len(lengths)
            lengths.append(0.0)
        lengths[node] += clade.branch_length or 0.0
        node_of[id(clade)] = node
    lengths[-1] = 0.0
    return SampleTree(np.array(children, np.int64).reshape(-1, 2), np.array(lengths))
