"""Trees, against Biopython's own distances."""

import io

import numpy as np
import pytest
from Bio import Phylo

import dgm
from dgm.core.notes import Notes
from dgm.io.genomes.kinship import read_given_kinship


def random_newick(names, rng):
    """With forks of one to four children, support values, and lengths of 0."""
    clades = list(names)
    while len(clades) > 1:
        joined = [clades.pop(rng.integers(len(clades))) for _ in range(min(len(clades), rng.integers(1, 5)))]
        lengths = rng.choice([0, 1.5e-3, 0.2, 3], len(joined))
        clades.append(f"({','.join(map('{}:{:.2E}'.format, joined, lengths))}){rng.choice(['', '95', '0.9/100'])}")
    return clades[0] + ";\n"


def distances(tree):
    shared = tree.covariance()
    return shared.diagonal()[:, None] + shared.diagonal() - 2 * shared


@pytest.mark.parametrize("seed", range(8))
def test_the_tree_of_some_samples_keeps_their_distances_also_when_written(write, seed):
    rng = np.random.default_rng(seed)
    labels = {"a b": "'a b'", "it's": "'it''s'", "x:1": "'x:1'"} | {
        name: name for name in ["007", "7_6#87", *"cdefghi"]
    }
    text = random_newick(labels.values(), rng)
    samples = [*map(str, rng.permutation(list(labels))[:9]), "stranger"]
    kept, given = read_given_kinship(None, write("tree.nwk", text), samples, notes := Notes())
    assert (kept, notes.dropped) == (samples[:-1], {"samples_not_in_tree": 1})
    whole = Phylo.read(io.StringIO(text), "newick")
    tips = {tip.name: tip for tip in whole.get_terminals()}
    expected = np.array([[whole.distance(tips[first], tips[second]) for first in kept] for second in kept])
    assert distances(given.tree) == pytest.approx(expected)
    _, again = read_given_kinship(write("again.txt", given.tree.newick(kept)), None, kept, Notes())
    assert (again.matrix, distances(again.tree)) == (None, pytest.approx(expected, rel=1e-5))


def test_a_tree_may_be_thousands_deep(write):
    samples = [f"s{number}" for number in range(3000)]
    text = "(" * 2999 + "s0:1," + ",".join(f"{name}:1):1" for name in samples[1:]) + ";"
    tree = read_given_kinship(None, write("deep.nwk", text), samples, Notes())[1].tree
    assert (tree.depths.max(), tree.newick(samples).count("(")) == (2999, 2999)


def test_comments_spaces_and_odd_numbers_change_nothing(write):
    text = "[made by hand] ((a[&x=1,y=2]:[&rate=1]1. , b :  2E0):1.e-01,'c':+3.0);[end]"
    tree = read_given_kinship(None, write("t", text), ["a", "b", "c"], Notes())[1].tree
    assert distances(tree)[0] == pytest.approx([0, 3, 4.1])


def test_a_negative_length_is_zero_and_reported(write):
    with pytest.warns(dgm.DgmWarning, match="1 negative branch length"):
        _, given = read_given_kinship(None, write("t", "[&R] ((a:1,b:-0.1):2,\nc:1);"), ["a", "b", "c"], Notes())
    assert distances(given.tree)[0].tolist() == [0, 1, 4]


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("((a,b),c);", "lack a length"),
        ("((a:1,b:1):1,c:1", "cut short"),
        ("((a:1,b:1:1,c:1);", "not valid Newick"),
        ("((a:1,a:1):1,c:1);", "a name twice: 'a'"),
        ("((a:1,:1):1,c:1);", "has no name"),
        ("(a:1,b:1);\n(a:2,b:1);", "2 trees"),
        ("(a:1,b:1);(a:2,b:1);", "2 trees"),
        ("(iso a:1,b:1);", "spaces in quotes"),
        ("(a:NaN,b:1);", "'NaN' is not a number"),
        ("((a:0,b:0):0,c:0,d:1);", "have no length"),
        ("(x:1,y:1);", "No shared sample names"),
        ("#NEXUS\nbegin trees;\nend;", "Export the tree as Newick"),
        ("a\tb\n", "no tree in Newick"),
    ],
)
def test_refusals(write, text, phrase):
    with pytest.raises(dgm.InputError, match=phrase):
        read_given_kinship(None, write("tree.nwk", text), ["a", "b", "c"], Notes())


def test_two_trees_are_refused(write):
    tree = write("tree.nwk", "(a:1,b:1);")
    with pytest.raises(dgm.InputError, match="both trees"):
        read_given_kinship(tree, tree, ["a", "b"], Notes())
