"""Placing sequences, against a plain table of edit distances."""

import numpy as np
import pytest

from dgm.gwas.annotation.alignment import align, encode


def bases(length, rng):
    return "".join(rng.choice(list("ACGT"), length))


def other_strand(text):
    return text.translate(str.maketrans("ACGT", "TGCA"))[::-1]


def fewest_edits(query, target):
    column = np.arange(len(query) + 1)
    best, letters = len(query), np.array(list(query))
    for base in target:
        column = np.append(0, np.minimum(column[1:] + 1, column[:-1] + (letters != base)))
        column = np.minimum.accumulate(column - np.arange(len(column))) + np.arange(len(column))
        best = min(best, column[-1])
    return best


@pytest.mark.parametrize("seed", range(6))
def test_edited_pieces_are_found_where_they_came_from(seed):
    rng = np.random.default_rng(seed)
    targets, queries, origins = [bases(200, rng), bases(300, rng)], [], []
    for number in range(30):
        length, source = int(rng.integers(31, 60)), number % 2
        start = [0, len(targets[source]) - length, int(rng.integers(140))][number % 3]
        piece = list(targets[source][start : start + length])
        # The first 13 bases stay, so that there is a seed.
        for place in rng.integers(13, length, rng.integers(8)):
            piece[place] = rng.choice(["", "A", "C", "N", piece[place] + "G"])
        text = "".join(piece)[:64]
        queries.append(other_strand(text) if number % 4 < 2 else text)
        origins.append((source, start + 1, fewest_edits(text, targets[source])))
    found = align(queries, *encode(targets), 0)
    expected = {number: each for number, each in enumerate(origins) if each[2] <= len(queries[number]) // 10}
    assert 5 < len(expected) < 30
    assert found.queries.tolist() == list(expected)
    for query, target, start, edits in zip(found.queries, found.targets, found.starts, found.edits, strict=True):
        assert (target, edits) == expected[query][::2]
        assert abs(start - expected[query][1]) <= 2 * edits


def test_random_and_short_sequences_are_found_nowhere():
    rng = np.random.default_rng(0)
    target = bases(200_000, rng)
    assert not len(align([*(bases(31, rng) for _ in range(500)), target[:20], ""], *encode([target]), 1).queries)


def test_a_long_node_is_placed_by_its_part_and_a_repeat_in_each_copy():
    rng = np.random.default_rng(0)
    gene = bases(128, rng)
    found = align([bases(128, rng) + gene.lower()], *encode([f"{gene}{bases(50, rng)}{other_strand(gene)}"]), 0)
    assert sorted(found.starts) == [1, 65, 179, 243]
    assert found.shares.tolist() == [0.25] * 4
