"""The tables that the report draws. A result stores them, so that it can be drawn again without its inputs.

The table of points has a row for each drawn node of each locus. Locus 0 is an even sample of all single nodes.

trait, locus    whose point it is
node, block     the node's number, and that of its block
log10_p         its p-value alone
hit_log10_p     that of the best hit that it anchors, or 0
raises          whether its carriers have more of the trait
in_lead         whether it is in the locus's lead subgraph
is_drawn        whether the drawing of that subgraph shows it
contig, position, by_neighbours    where it lies, or -1, and whether that is only a neighbour's place
"""

import numpy as np
import pyarrow as pa

from dgm.core.graph import Arrays, Graph, text_array
from dgm.gwas.annotation.naming import Names
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.search import Study
from dgm.gwas.statistics import FoundLocus
from dgm.report.neighbourhood import neighbourhood
from dgm.runtime.store import Store


def point_table(
    store: Store,
    problem: GwasProblem,
    study: Study,
    names: Names,
    loci: list[list[FoundLocus]],
    qq_scores: list[np.ndarray],
) -> pa.Table:
    """The points of all traits.

    Args:
        store: The run's work folder.
        problem: With the graph and the traits' names.
        study: With each trait's models.
        names: Where the nodes lie.
        loci: By trait.
        qq_scores: By trait, the scores of the study's `qq_blocks`.
    """
    strongest = store.read_table(names.nodes)
    background = store.read_table(names.background)
    tables = []
    for number, trait in enumerate(problem.traits):
        log10_p = study.signals.rounds[number][0].test.log10_p(qq_scores[number])
        tables.append(_background_points(trait.name, background, log10_p, study.packed.qq_blocks))
        for found in loci[number]:
            members = strongest.slice(found.named.first_row, found.named.n_rows)
            tables.append(_locus_points(found, members, problem.genotypes.graph))
    return pa.concat_tables(tables)


def sample_arrays(problem: GwasProblem, study: Study, loci: list[FoundLocus]) -> Arrays:
    """The samples' names, their tree, their levels (traits, samples), and who carries each locus (loci, words).

    Args:
        problem: With the samples, their traits, and the user's tree.
        study: With the kinship's tree, for want of that.
        loci: Of all traits, in the order of the result.
    """
    no_rows = np.zeros((0, study.packed.n_words), np.uint64)
    return {
        "names": text_array(problem.samples),
        **(problem.kinship.tree or study.tree).arrays(),
        "levels": np.stack([trait.levels for trait in problem.traits]),
        "carriers": np.vstack([no_rows, *(found.group.lead.hits.patterns for found in loci)]),
    }


def _locus_points(found: FoundLocus, members: pa.Table, graph: Graph) -> pa.Table:
    """The locus's strongest nodes, and the others that its drawing shows."""
    test = found.group.searched.test
    lead = found.group.lead.nodes.astype(np.int64)
    strongest = members["node"].to_numpy()
    drawn = neighbourhood(graph, lead, strongest[0] if strongest[0] in lead else lead[0])
    others = np.setdiff1d(drawn, strongest)
    nodes = np.concatenate([strongest, others])
    scores = np.concatenate([members["score"].to_numpy(), test.block_scores(test.packed.block_of[others])])
    padding = 0, len(others)
    return pa.table(
        {
            "trait": pa.repeat(found.locus.trait, len(nodes)),
            "locus": np.full(len(nodes), found.locus.locus),
            "node": nodes,
            "log10_p": test.log10_p(scores),
            "hit_log10_p": test.log10_p(np.pad(members["hit_score"].to_numpy(), padding)),
            "raises": test.raises(test.packed.of_nodes(nodes)),
            "in_lead": np.isin(nodes, lead),
            "is_drawn": np.isin(nodes, drawn),
            "block": test.packed.block_of[nodes],
            "contig": pa.array([found.locus.contig] * len(nodes), pa.string()),
            "position": np.pad(members["position"].to_numpy(), padding, constant_values=-1),
            "by_neighbours": np.pad(members["by_neighbours"].to_numpy(), padding),
        }
    )


def _background_points(trait: str, background: pa.Table, log10_p: np.ndarray, blocks: np.ndarray) -> pa.Table:
    never = np.zeros(len(blocks), bool)
    return pa.table(
        {
            "trait": pa.repeat(trait, len(blocks)),
            "locus": np.zeros(len(blocks), np.int64),
            "node": background["node"],
            "log10_p": log10_p,
            "hit_log10_p": np.zeros(len(blocks)),
            "raises": never,
            "in_lead": never,
            "is_drawn": never,
            "block": blocks.astype(np.int32),
            "contig": background["contig"],
            "position": background["position"],
            "by_neighbours": never,
        }
    )
