"""What the user says of the samples' kinship: a square matrix of similarities or of distances, a tree, or both."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.notes import Notes
from dgm.core.sample_tree import SampleTree
from dgm.core.types import Location, TableLike
from dgm.io.genomes.newick import is_tree, read_newick
from dgm.io.storage import is_location
from dgm.io.tables.frame_sources import read_frame
from dgm.io.tables.names import no_shared_names, report_unmatched
from dgm.io.tables.numbers import NumberParser
from dgm.io.tables.row_labels import without_keys
from dgm.io.tables.table import Table, TableSource, is_text, open_source, read_table, table_from_frame
from dgm.io.text.file import InputFile

#: Written with few digits, a valid matrix has eigenvalues down to about this share of the mean diagonal below zero.
_ROUNDING = 1e-3
#: Estimated distances, such as Mash's, fit no space exactly. They may miss by this share of the largest eigenvalue.
_DISTORTION = 0.25


@dataclass(frozen=True)
class GivenKinship:
    #: (samples, samples) Similarities, to use in place of the graph's.
    matrix: np.ndarray | None = None
    #: To average with either.
    tree: SampleTree | None = None

    def among(self, kept: np.ndarray) -> "GivenKinship":
        """Of the samples at the places `kept`."""
        matrix = None if self.matrix is None else self.matrix[np.ix_(kept, kept)]
        return GivenKinship(matrix, self.tree and self.tree.among(kept))

    def identity(self) -> dict[str, object]:
        """Its share of a run's identity."""
        return {"kinship": self.matrix, **({"tree": self.tree.arrays()} if self.tree else {})}


def read_given_kinship(
    kinship: TableLike | None, tree: Location | None, samples: Sequence[str], notes: Notes
) -> tuple[list[str], GivenKinship]:
    """Those of the samples that both sources have, in their order, and the kinship among them."""
    if tree is not None and not is_location(tree):
        raise InputError(f"--tree is the path or URL of a Newick file, not a {type(tree).__name__}.")
    tree_file = None if tree is None else InputFile(tree, "tree", notes)
    source = None if kinship is None else open_source(kinship, "kinship", notes)
    if is_text(source) and is_tree(source):
        if tree_file:
            raise InputError("--kinship and --tree are both trees. Give one of them.")
        tree_file = source
        source = None
    samples = list(samples)
    given = GivenKinship()
    if source is not None:
        samples, matrix = read_kinship(source, samples, notes)
        given = GivenKinship(matrix)
    if tree_file:
        tips, whole = read_newick(tree_file, notes)
        kept, places = _shared(samples, tips, tree_file.label, "samples_not_in_tree", notes)
        pruned = whole.among(places)
        if not pruned.lengths.any():
            raise tree_file.error(f"its branches between the study's {counted(len(kept), 'sample')} have no length.")
        given = GivenKinship(given.among(np.flatnonzero(np.isin(samples, kept))).matrix, pruned)
        samples = kept
    return samples, given


def read_kinship(source: TableSource, samples: Sequence[str], notes: Notes) -> tuple[list[str], np.ndarray]:
    """Those of the samples that a matrix has, in their order, and the similarities among them."""
    source = open_source(source, "kinship", notes)
    if is_text(source):
        table = read_table(source, "kinship", notes, needs_header=True)
    else:
        table = table_from_frame(without_keys(read_frame(source, "kinship", notes, keep_index=True)))
    columns = (table.header or [])[1:]
    rows = table.names(0, "sample name").to_pylist()
    if len(set(rows)) < len(rows) or sorted(columns) != sorted(rows):
        raise table.error(
            "--kinship needs a square matrix with each sample's name once in the header and once in the first column, "
            f"or a Newick tree. This has {counted(len(rows), 'row')} ({examples(rows)}) and "
            f"{counted(len(columns), 'column')} ({examples(columns)})."
        )
    kept, places = _shared(samples, rows, table.label, "samples_without_kinship", notes)
    column_of = {name: column for column, name in enumerate(columns, 1)}
    chosen = table.select(places)
    matrix = NumberParser().parse(chosen, [column_of[name] for name in kept], "similarity")
    if (faulty := ~np.isfinite(matrix)).any():
        raise chosen.error(
            "a similarity is missing or infinite. Fill in both halves of the matrix.", int(faulty.any(axis=1).argmax())
        )
    if (faulty := np.abs(matrix - matrix.T) > _ROUNDING * np.abs(matrix).max()).any():
        first, second = np.argwhere(faulty)[0]
        raise chosen.error(
            f"it is not symmetric: {quote(kept[first])} and {quote(kept[second])} have two values.", first
        )
    return kept, _similarities((matrix + matrix.T) / 2, table, notes)


def _shared(
    samples: Sequence[str], names: list[str], label: str, key: str, notes: Notes
) -> tuple[list[str], np.ndarray]:
    """The samples that are among a file's `names`, and their places there. The others are counted under `key`."""
    place_of = {name: place for place, name in enumerate(names)}
    if not (kept := [name for name in samples if name in place_of]):
        raise no_shared_names("sample", ("the study", samples), (label, names))
    lacking = [name for name in samples if name not in place_of]
    report_unmatched(notes, key, "sample", ("the study", lacking), (label, sorted(place_of.keys() - set(samples))))
    return kept, np.array([place_of[name] for name in kept])


def _similarities(matrix: np.ndarray, table: Table, notes: Notes) -> np.ndarray:
    """Differences add up along a tree as variances do, so minus half of a distance is a covariance."""
    is_distance = not matrix.diagonal().any() and matrix.min() >= 0 and matrix.any()
    matrix = -matrix / 2 if is_distance else matrix
    # The model has an intercept, so only the centred matrix matters.
    centred = matrix - matrix.mean(axis=0) - matrix.mean(axis=1, keepdims=True) + matrix.mean()
    values = np.linalg.eigvalsh(centred)
    if is_distance and values[0] < -_DISTORTION * values[-1]:
        raise table.error(
            "its diagonal is 0, as for distances, but the rest does not behave like distances. If these are "
            "similarities, fill in the diagonal."
        )
    if is_distance:
        notes.warn(f"{table.label}: its diagonal is 0, so it is read as distances, such as numbers of SNPs.")
    elif values.mean() <= 0 or values[0] < -_ROUNDING * np.sqrt(len(matrix)) * values.mean():
        raise table.error(
            "it has a negative eigenvalue, and --kinship needs similarities, such as shared branch lengths, or "
            "distances with a diagonal of 0. Or leave it out."
        )
    return matrix
