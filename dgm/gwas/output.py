"""From the searched rounds to named loci, the summary and the tables that the report draws."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from dgm.core.bits import unpack
from dgm.core.errors import counted, examples
from dgm.core.graph import Arrays, Graph, text_array
from dgm.core.notes import Notes
from dgm.core.types import Row
from dgm.gwas.extension import extended_sequence
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.naming import NEIGHBOUR_HOPS, LocusName, Target, annotated_naming, find_nodes, name_locus
from dgm.gwas.result import GwasParts
from dgm.gwas.search import Round, Study, TraitLocus
from dgm.gwas.summary import TRACK_FLANK, GwasFindings, TraitEntry, trait_lines
from dgm.io.export import to_tsv
from dgm.runtime.method import Output
from dgm.runtime.run import Run
from dgm.runtime.store import Content, Store, load_once, parquet_bytes
from dgm.significant.mixed import MixedTrait, checked_blocks
from dgm.significant.packed import Packed
from dgm.significant.sequences import Joins, safe_name
from dgm.significant.singles import mixed_scores, quantiles_of
from dgm.significant.summary import INFLATION_LIMIT, Quantiles
from dgm.significant.views import neighbourhood

FILES = ("loci.parquet", "loci.tsv", "loci.fasta", "locus_nodes.tsv")
#: A locus is named from its strongest nodes and those around them.
_NAMED_NODES = 400
_SURROUNDING_NODES = 600
_NAMED_LOCI = 500
#: From this τ, kinship explains about a quarter of a trait. Whole genomes have far more patterns than these.
_HERITABLE = 1.0
_FEW_PATTERNS = 5000
_NORMAL_95 = 1.959964
_TEXTS = pa.list_(pa.string())
_COLUMNS = pa.schema(
    [
        ("trait", pa.string()),
        *((name, pa.int64()) for name in ("locus", "signal")),
        ("genes", _TEXTS),
        *((name, pa.string()) for name in ("product", "contig")),
        *((name, pa.int64()) for name in ("start", "end")),
        *((name, pa.float64()) for name in ("p_value", "log10_p", "r2", "effect", "effect_low", "effect_high")),
        ("direction", pa.string()),
        ("carriers", pa.int64()),
        ("carriers_by_level", pa.list_(pa.int64())),
        ("best_node", pa.string()),
        ("best_node_p_value", pa.float64()),
        ("is_lead", pa.bool_()),
        ("leads", pa.list_(pa.int64())),
        ("placement", pa.string()),
        ("by_neighbours", pa.bool_()),
        *((name, pa.int64()) for name in ("n_places", "round", "n_subgraphs", "size")),
        ("sequence", pa.string()),
        ("nodes", _TEXTS),
    ]
)


@dataclass(frozen=True)
class _Members:
    """A locus's strongest nodes, strongest first."""

    lead: np.ndarray
    nodes: np.ndarray
    #: Each one's score alone, and that of the best hit that it anchors, or 0.
    scores: np.ndarray
    hit_scores: np.ndarray
    around: np.ndarray

    @classmethod
    def of(cls, locus: TraitLocus, searched: Round, graph: Graph) -> "_Members":
        judge = searched.selection.judge()
        hits = searched.collected.leads.take(locus.rows)
        packed = judge.packed
        lead = locus.lead.nodes.astype(np.int64)
        nodes = np.union1d(lead, packed.speller.own_nodes(hits.anchors))
        blocks, inverse = np.unique(packed.block_of[nodes], return_inverse=True)
        scores = judge.block_scores(blocks)
        by_hit = np.zeros(len(blocks))
        by_hit[np.searchsorted(blocks, hits.anchors)] = hits.scores
        order = np.lexsort((~np.isin(nodes, lead), -scores[inverse]))[:_NAMED_NODES]
        around = ring = nodes[order]
        for _ in range(NEIGHBOUR_HOPS):
            ring = np.setdiff1d(graph.neighbours(ring), around)[: len(order) + _SURROUNDING_NODES - len(around)]
            around = np.concatenate([around, ring])
        return cls(lead, nodes[order], scores[inverse][order], by_hit[inverse][order], around)

    @property
    def weights(self) -> np.ndarray:
        """Steep, so that the many weaker nodes of a linked gene do not outvote the few strong ones of the cause."""
        return np.asarray((self.scores / (self.scores.max() or 1)) ** 4 + 1e-9)


def output(run: Run, problem: GwasProblem, study: Study) -> Output:
    packed = study.packed
    graph = problem.genotypes.graph
    sequences = problem.genotypes.details.get("sequence")
    members = [
        [_Members.of(locus, rounds[locus.round], graph) for locus in loci]
        for rounds, loci in zip(study.rounds, study.loci, strict=True)
    ]
    background = packed.speller.first_nodes(checked_blocks(packed))
    background_scores = mixed_scores(run, [rounds[0].selection for rounds in study.rounds])
    wanted = np.unique(np.concatenate([background, *(each.around for own in members for each in own[:_NAMED_LOCI])]))
    reference, database = find_nodes(run, sequences, wanted, [problem.reference, problem.genes])
    joins = None if sequences is None else Joins(graph, sequences, problem.genotypes.links)
    rows: list[Row] = []
    entries = []
    quantiles = []
    points = []
    patterns = []
    for trait, rounds, loci, own, scores in zip(
        problem.traits, study.rounds, study.loci, members, background_scores, strict=True
    ):
        described = []
        signals = np.vstack([each.signal.hits.patterns for each in rounds])
        for locus, nodes in zip(loci, own, strict=True):
            naming, positions, is_borrowed = _naming(problem, nodes, reference, database)
            row = {**_statistics(problem, trait, rounds[locus.round], signals, locus, nodes), **vars(naming)}
            row["sequence"] = joins and extended_sequence(joins, packed, _best_node(nodes, rounds[locus.round]))
            described.append(
                (row, _locus_points(problem, rounds[locus.round], nodes, naming, positions, is_borrowed), locus)
            )
        described.sort(key=lambda entry: (entry[0]["signal"], not entry[0]["is_lead"], entry[0]["log10_p"]))
        judge = rounds[0].selection.judge()
        points.append(_labelled(_background_points(packed, background, judge.log_p(scores), reference), trait, 0))
        for number, (row, table, locus) in enumerate(described, 1):
            rows.append({**row, "locus": number})
            points.append(_labelled(table, trait, number))
            patterns.append(locus.lead.hits.patterns)
        quantiles.append(quantiles_of(judge.log_p(scores), scores))
        entries.append(_entry(trait, rounds, len(loci), quantiles[-1], study, run.notes))
    _warn_of_hidden_causes(problem, study, entries, run.notes)
    table = pa.Table.from_pylist(rows, _COLUMNS)
    plotted = pa.concat_tables(points)
    spans = [(row["contig"], row["start"] - TRACK_FLANK, row["end"] + TRACK_FLANK) for row in rows if row["contig"]]
    parts = GwasParts(
        study.inputs.graph,
        points=run.work.write_table("points", plotted),
        samples=run.work.write_arrays("samples", _sample_arrays(run, problem, study, patterns)),
        quantiles=quantiles,
        contigs={name: len(sequence) for name, sequence in problem.reference.sequences.items()},
        genes=sorted({gene for span in spans for gene in reference.genes_near(*span)}),
    )
    subgraphs = table.select(
        ["nodes", "size", "trait", "locus", "signal", "genes", "p_value", "log10_p", "effect", "carriers"]
    )
    return Output(subgraphs, _findings(problem, study, entries, rows), parts, _files(table, plotted, graph))


def _best_node(members: _Members, searched: Round) -> int:
    """Of the nodes that tie for the best score, one that raises the trait."""
    judge = searched.selection.judge()
    tied = members.nodes[members.scores >= members.scores[0] * (1 - 1e-9)]
    return int(tied[judge.raises(judge.packed.of_nodes(tied)).argmax()])


def _naming(
    problem: GwasProblem, members: _Members, reference: Target, database: Target
) -> tuple[LocusName, np.ndarray, np.ndarray]:
    naming, positions, is_borrowed = name_locus(
        problem.genotypes.graph, members.nodes, members.weights, members.around, reference, database
    )
    annotations = problem.genotypes.details.get("annotation")
    if not naming.genes and (annotations is not None or "sequence" not in problem.genotypes.details):
        names = problem.genotypes.graph.names.take(members.nodes).to_pylist()
        own = annotated_naming(names, annotations and annotations.take(members.nodes).to_pylist(), members.weights)
        naming = replace(naming, genes=own.genes, product=own.product, placement=own.placement)
    return naming, positions, is_borrowed


def _statistics(
    problem: GwasProblem, trait: MixedTrait, searched: Round, signals: np.ndarray, locus: TraitLocus, members: _Members
) -> Row:
    has_trait = trait.levels >= 0
    judge = searched.selection.judge()
    lead = locus.lead.hits
    carriers = unpack(np.vstack([lead.patterns, signals]), len(has_trait))[:, has_trait]
    r2 = np.corrcoef(carriers)[0, 1:] ** 2
    log_p = float(judge.log_p(lead.scores)[0])
    effect = locus.effect
    signal = locus.leads[0] if locus.leads else int(r2.round(9).argmax()) + 1
    return {
        "trait": trait.name,
        "signal": signal,
        "p_value": math.exp(log_p),
        "log10_p": log_p / math.log(10),
        "r2": round(float(r2[signal - 1]), 12),
        "effect": effect and effect.estimate,
        "effect_low": effect and effect.estimate - _NORMAL_95 * effect.error,
        "effect_high": effect and effect.estimate + _NORMAL_95 * effect.error,
        "direction": "raises" if judge.raises(lead.patterns)[0] else "lowers",
        "carriers": int(carriers[0].sum()),
        "carriers_by_level": np.bincount(trait.levels[has_trait][carriers[0]], minlength=len(trait.labels)),
        "best_node": problem.genotypes.graph.names[_best_node(members, searched)].as_py(),
        "best_node_p_value": math.exp(judge.log_p(members.scores[:1])[0]),
        "is_lead": bool(locus.leads),
        "leads": locus.leads,
        "round": locus.round + 1,
        "n_subgraphs": locus.n_hits,
        "size": len(members.lead),
        "nodes": problem.genotypes.graph.names.take(members.lead).to_pylist(),
    }


def _locus_points(
    problem: GwasProblem,
    searched: Round,
    members: _Members,
    naming: LocusName,
    positions: np.ndarray,
    is_borrowed: np.ndarray,
) -> pa.Table:
    """The locus's nodes, and the others that its drawing shows."""
    packed = (judge := searched.selection.judge()).packed
    drawn = neighbourhood(
        problem.genotypes.graph, members.lead, members.lead[np.isin(members.lead, members.nodes[:1]).argmax()]
    )
    others = np.setdiff1d(drawn, members.nodes)
    nodes = np.concatenate([members.nodes, others])
    padding = (0, len(others))
    scores = np.concatenate([members.scores, judge.block_scores(packed.block_of[others])])
    columns = {
        "node": nodes,
        "log10_p": judge.log_p(scores) / math.log(10),
        "hit_log10_p": judge.log_p(np.pad(members.hit_scores, padding)) / math.log(10),
        "raises": judge.raises(packed.of_nodes(nodes)),
        "in_lead": np.isin(nodes, members.lead),
        "is_drawn": np.isin(nodes, drawn),
        "block": packed.block_of[nodes],
        "contig": pa.array([naming.contig] * len(nodes), pa.string()),
        "position": np.pad(positions, padding, constant_values=-1),
        "by_neighbours": np.pad(is_borrowed, padding),
    }
    return pa.table(columns)


def _background_points(packed: Packed, nodes: np.ndarray, log_p: np.ndarray, reference: Target) -> pa.Table:
    """An even sample of the single nodes, each at its closest match."""
    tiles, owners = reference.of_nodes(nodes)
    contigs = np.full(len(nodes), None)
    positions = np.full(len(nodes), -1)
    order = np.argsort(-tiles.edits, kind="stable")
    contigs[owners[order]] = np.array(reference.contigs, object)[tiles.targets[order]]
    positions[owners[order]] = tiles.starts[order]
    never = np.zeros(len(nodes), bool)
    columns = {"node": nodes, "log10_p": log_p / math.log(10), "hit_log10_p": np.zeros(len(nodes))}
    columns |= {"raises": never, "in_lead": never, "is_drawn": never, "block": packed.block_of[nodes]}
    return pa.table(
        {**columns, "contig": pa.array(contigs, pa.string()), "position": positions, "by_neighbours": never}
    )


def _labelled(points: pa.Table, trait: MixedTrait, locus: int) -> pa.Table:
    points = points.add_column(0, "locus", pa.array(np.full(len(points), locus)))
    return points.add_column(0, "trait", pa.array([trait.name] * len(points), pa.string()))


def _sample_arrays(run: Run, problem: GwasProblem, study: Study, patterns: list[np.ndarray]) -> Arrays:
    """The samples' average-linkage tree by kinship, their traits, and who carries each locus."""
    kinship = load_once(Store.read_arrays, run.work, study.kinship)["kinship"]
    squares = kinship.diagonal()[:, None] + kinship.diagonal() - 2 * kinship
    return {
        "names": text_array(problem.samples),
        "tree": hierarchy.linkage(np.sqrt(squareform(squares, checks=False).clip(0)), "average"),
        "levels": np.stack([trait.levels for trait in problem.traits]),
        "carriers": np.vstack([study.packed.outline.patterns, *patterns]),
    }


def _entry(
    trait: MixedTrait, rounds: list[Round], n_loci: int, quantiles: Quantiles, study: Study, notes: Notes
) -> TraitEntry:
    if n_loci and quantiles.inflation is not None and quantiles.inflation > INFLATION_LIMIT:
        notes.warn(
            f"{trait.name}: the p-values are inflated: inflation is {quantiles.inflation:.3g}, where 1 is expected. "
            "Unless much of this graph really is linked to the trait, a batch may need a --covariate."
        )
    return TraitEntry(
        trait=trait.name,
        kind=trait.kind,
        n_samples=int((trait.levels >= 0).sum()),
        levels=trait.labels,
        level_sizes=np.bincount(trait.levels[trait.levels >= 0]).tolist(),
        tau=rounds[0].model.tau,
        inflation=quantiles.inflation,
        threshold=study.family.p_value,
        n_signals=sum(each.lead is not None for each in rounds),
        n_loci=n_loci,
        complete=rounds[-1].lead is None,
    )


def _warn_of_hidden_causes(problem: GwasProblem, study: Study, entries: list[TraitEntry], notes: Notes) -> None:
    hidden = [entry["trait"] for entry in entries if not entry["n_loci"] and entry["tau"] >= _HERITABLE]
    if hidden and problem.kinship is None and (count := len(study.packed.distinct)) < _FEW_PATTERNS:
        notes.warn(
            f"Kinship explains much of {examples(hidden)}, and it comes from only {counted(count, 'pattern')}. If the "
            "graph covers a few genes, a cause among them is taken for kinship and hides itself. Then give whole "
            "genomes or their --kinship, or use dgm significant with --strata."
        )


def _findings(problem: GwasProblem, study: Study, entries: list[TraitEntry], rows: list[Row]) -> GwasFindings:
    lines = [
        line
        for entry in entries
        for line in trait_lines(entry, [row for row in rows if row["trait"] == entry["trait"]])
    ]
    lines.append(
        f"Tested {study.family.k:,} single nodes and subgraphs of up to {counted(study.max_nodes, 'node')}, at "
        f"p ≤ {study.family.p_value:.2g}."
    )
    if is_lowered := study.max_nodes < problem.options.max_nodes:
        lines.append(
            f"The budget lowered the size limit from {problem.options.max_nodes} to {study.max_nodes} nodes, by the "
            f"genotypes alone, so the error control holds. A larger --budget than {problem.options.budget:.3g} goes "
            "further."
        )
    if unfinished := [entry["trait"] for entry in entries if not entry["complete"]]:
        lines.append(f"--max-signals ended the search of {examples(unfinished)}. A larger one may find more.")
    return GwasFindings(
        complete=not is_lowered,
        message="\n".join(lines),
        n_samples=len(problem.samples),
        n_nodes=problem.genotypes.graph.n_nodes,
        n_edges=problem.genotypes.graph.n_edges,
        max_nodes=study.max_nodes,
        n_tested=study.family.k,
        threshold=study.family.p_value,
        n_loci=len(rows),
        traits=entries,
    )


def _files(loci: pa.Table, points: pa.Table, graph: Graph) -> dict[str, Content]:
    members = points.filter((points["hit_log10_p"].to_numpy() < 0) | points["in_lead"].to_numpy())
    columns = {
        name: members[name]
        for name in ("trait", "locus", "node", "log10_p", "raises", "in_lead", "contig", "position", "by_neighbours")
    }
    columns["node"] = graph.names.take(members["node"])
    columns["position"] = pc.if_else(pc.less(members["position"], 0), None, members["position"])
    files = {
        "loci.parquet": parquet_bytes(loci, write_page_checksum=True),
        "loci.tsv": to_tsv(loci),
        "locus_nodes.tsv": to_tsv(pa.table(columns)),
    }
    records = [
        f">{safe_name(row['trait'])}_locus_{row['locus']} {' '.join(map(safe_name, row['genes']))}".rstrip()
        + f"\n{row['sequence']}\n"
        for row in loci.select(["trait", "locus", "genes", "sequence"]).to_pylist()
        if row["sequence"]
    ]
    return {**files, "loci.fasta": "".join(records).encode()} if records else files
