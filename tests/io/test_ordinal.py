"""Traits as ordered levels, and kinship files."""

import numpy as np
import pandas as pd
import pytest

import dgm
from dgm.association.mixed.kinship import normalised
from dgm.core.notes import Notes
from dgm.io.genomes.kinship import read_kinship
from dgm.io.tables.ordinal import read_ordinal
from dgm.io.tables.traits import read_sample_table


@pytest.fixture
def read(write):
    def read(cells, case=None):
        samples = [f"s{index}" for index in range(len(cells))]
        path = write("traits.tsv", "sample\tt\n" + "".join(map("{}\t{}\n".format, samples, cells)))
        trait = read_ordinal(read_sample_table(path, "phenotype", Notes(), samples, "the graph"), 1, case, samples)
        return trait.kind, [trait.level_of.get(sample) for sample in samples], trait.labels

    return read


@pytest.mark.parametrize(
    ("cells", "kind", "levels"),
    [
        ("R S NA R", "binary", [1, 0, None, 1]),
        ("R S I s", "ordinal", [2, 0, 1, 0]),
        ("10 2 -1 2.0", "ordinal", [2, 1, 0, 1]),
        ("0.12 0.125 0.25/4 0.19 >4/76 4 NA", "MIC", [0, 0, 1, 1, 3, 2, None]),
        ("<=0.03 0.06 ≤0.12 0.25 2 >=2 4 >8", "MIC", [0, 0, 0, 1, 2, 2, 2, 2]),
        ("<0,5 1 >1", "MIC", [0, 1, 2]),
    ],
)
def test_levels(read, cells, kind, levels):
    assert read(cells.split())[:2] == (kind, levels)


def test_many_values_are_cut_at_the_octiles_and_the_tails_are_halved(read):
    values = np.random.default_rng(0).permutation(160)
    kind, levels, _ = read(np.exp(values / 19))
    assert (kind, np.bincount(levels).tolist()) == ("continuous", [5, 5, 10, *[20] * 6, 10, 5, 5])
    assert np.array(levels)[values.argsort()].tolist() == sorted(levels)
    assert np.bincount(read([*range(20), *[20] * 300])[1]).tolist() == [5, 5, 10, 300]


def test_up_to_sixteen_values_are_kept_unless_the_samples_are_too_few(read):
    assert read(list(range(16)) * 2)[:2] == ("ordinal", list(range(16)) * 2)
    assert max(read(list(range(17)) * 2)[1]) == max(read(range(16))[1]) == 7


@pytest.mark.parametrize("wide", ["<=8", ">0.125"])
def test_one_wide_range_is_left_out_and_merges_nothing(read, wide):
    cells = ["<=0.06", "0.125", "0.5", "2", "4", ">8"] * 10
    with pytest.warns(dgm.DgmWarning, match=f"left out 1 MIC.*'{wide}', of 's60'"):
        assert read([*cells, wide])[1] == [*read(cells)[1], None]


def test_a_wide_range_that_many_have_merges_levels_and_says_so(read):
    with pytest.warns(dgm.DgmWarning, match="only known to be ≤ 2, so 4 dilutions of 50 samples are one level"):
        assert read(["<=0.06", "0.125", "0.5", "2", "4", "<=2"] * 10)[1] == [0, 0, 0, 0, 1, 0] * 10


def test_a_case_value_makes_two_classes(read):
    assert read(["R", "S", "I"], "I") == ("binary", [0, 0, 1], ["not I", "I"])


@pytest.mark.parametrize(
    ("cells", "phrase"),
    [
        ("<1 2 4 high", "line 5.*'high' is not an MIC"),
        ("<4 8 >1 0.5", "do not overlap"),
        ("1.5 2 3 4 oops", "line 6.*not a number"),
        ("red green blue", "--case"),
        ("1 1 NA", "single class"),
    ],
)
def test_refusals(read, cells, phrase):
    with pytest.raises(dgm.InputError, match=phrase):
        read(cells.split())


NAMES = ["007", "b", "c"]
SIMILARITY = pd.DataFrame([[3.0, 2, 0], [2, 4, 1], [0, 1, 5]], NAMES, NAMES)


def test_kinship_is_joined_by_name(write):
    shuffled = SIMILARITY.iloc[[2, 0, 1], [1, 2, 0]]
    for source in (shuffled, write("k.tsv", shuffled.to_csv(sep="\t")), write("k.csv", shuffled.to_csv())):
        samples, matrix = read_kinship(source, ["c", "other", "007"], notes := Notes())
        assert (samples, matrix.tolist()) == (["c", "007"], [[5, 0], [0, 3]])
        assert notes.dropped == {"samples_without_kinship": 1}


def test_distances_give_the_kinship_of_the_genotypes_that_they_count():
    genotypes = np.random.default_rng(0).integers(2, size=(3, 50))
    differences = pd.DataFrame((genotypes[:, None] != genotypes).sum(axis=2), NAMES, NAMES)
    with pytest.warns(dgm.DgmWarning, match="read as distances"):
        _, matrix = read_kinship(differences, NAMES, Notes())
    assert normalised(matrix) == pytest.approx(normalised(genotypes @ genotypes.T * 1.0))


@pytest.mark.parametrize(
    ("matrix", "phrase"),
    [
        (SIMILARITY[:2], "square matrix"),
        (SIMILARITY.where(np.tri(3, dtype=bool)), "both halves"),
        (SIMILARITY + np.tri(3), "not symmetric"),
        (pd.DataFrame([[0, 90, 1], [90, 0, 1], [1, 1, 0]], NAMES, NAMES), "does not behave like distances"),
        (6 - SIMILARITY, "negative eigenvalue"),
    ],
)
def test_kinship_refusals(write, matrix, phrase):
    with pytest.raises(dgm.InputError, match=phrase):
        read_kinship(write("k.tsv", matrix.to_csv(sep="\t")), NAMES, Notes())
