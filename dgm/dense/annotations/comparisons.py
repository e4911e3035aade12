"""The best pattern against those of other gene sets: random lists, the list with control genes, and its subsets."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from dgm.dense.algorithms.enrichment import family_wise_p
from dgm.dense.annotations.corpus import SIDES
from dgm.dense.annotations.gene_names import GeneSet
from dgm.dense.annotations.gene_tables import GeneTerms
from dgm.dense.annotations.inputs import AnnotationProblem
from dgm.dense.annotations.search import PatternSearch, Subset, pattern_of
from dgm.dense.output import DenseSet
from dgm.dense.summary import ControlEntry, SweepEntry


def p_values(problem: AnnotationProblem, search: PatternSearch, rows: list[DenseSet]) -> list[float]:
    """Every pattern is compared with the best of each random set, so later patterns need no further correction."""
    if problem.options.weight == "count":
        nulls = list(map(sorted, search.nulls))
        count = problem.options.permutations
        return [(1 + count - bisect_left(nulls[row.question], row.scaled_density)) / (1 + count) for row in rows]
    observed = [[row.scaled_density for row in rows if row.question == index] for index in range(len(search.nulls))]
    by_distance = list(map(iter, family_wise_p(observed, search.nulls)))
    return [next(by_distance[row.question]) for row in rows]


def _limits(problem: AnnotationProblem, index: int) -> list[int | None]:
    return list(problem.options.max_distance[index]) if problem.options.max_distance else [None, None]


def _best_ids(rows: list[DenseSet], index: int) -> np.ndarray:
    return next((row.ids for row in rows if row.question == index), np.zeros(0, np.int64))


def control_entries(
    problem: AnnotationProblem, control: GeneSet, search: PatternSearch, rows: list[DenseSet]
) -> tuple[list[ControlEntry], dict[str, str]]:
    """An entry for each distance, and the names of their terms."""

    def nodes(ids: np.ndarray) -> list[str]:
        return list(problem.names.take(ids).to_pylist())

    def genes(among: GeneSet, ids: np.ndarray) -> list[str]:
        chosen = GeneTerms.of(problem, among, ids).genes_of(np.arange(len(ids)))
        return list(among.names.take(chosen).to_pylist())

    entries = []
    titles: dict[str, str] = {}
    for index, pattern in enumerate(search.control):
        before = _best_ids(rows, index)
        after = np.array(pattern.ids, np.int64)
        entries.append(
            ControlEntry(
                max_distance=_limits(problem, index),
                density=float(problem.weighted.density(pattern.density)),
                complete=pattern.complete,
                kept_terms=nodes(np.intersect1d(before, after)),
                lost_terms=nodes(np.setdiff1d(before, after)),
                gained_terms=nodes(np.setdiff1d(after, before)),
                listed_genes=genes(problem.listed, after),
                control_genes=genes(control, after),
            )
        )
        either = np.union1d(before, after)
        names = problem.known.hierarchy.titles(problem.corpus.metric.places[either])
        titles.update(zip(nodes(either), names.to_pylist(), strict=True))
    return entries, titles


def sweep_entries(problem: AnnotationProblem, search: PatternSearch) -> list[SweepEntry]:
    """Each distance ends with all genes."""
    entries = []
    for index, (patterns, answer) in enumerate(zip(search.sweep, search.found.answers, strict=True)):
        whole = pattern_of(answer, problem.weighted.graph)
        entries += [
            SweepEntry(
                max_distance=_limits(problem, index),
                n_genes=subset.n_genes,
                draw=subset.draw,
                density=float(problem.weighted.density(pattern.density)),
                complete=pattern.complete,
                size=len(pattern.ids),
                n_edges=pattern.n_edges,
                share_kept=len({*whole.ids} & {*pattern.ids}) / len(whole.ids) if whole.ids else None,
            )
            for subset, pattern in {**patterns, Subset(len(problem.listed.rows), 0): whole}.items()
        ]
    return entries


def entry_table(entries: Sequence[Mapping[str, object]]) -> pa.Table:
    """With a column for each side's limit, as in the table of patterns."""
    table = pa.Table.from_pylist(list(entries))
    limits = zip(*table["max_distance"].to_pylist(), strict=True)
    columns = {
        f"{side}_max_distance": pa.array(side_limits, pa.int64())
        for side, side_limits in zip(SIDES, limits, strict=True)
    }
    return pa.table({**columns, **{name: table[name] for name in table.column_names if name != "max_distance"}})
