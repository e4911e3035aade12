"""From a searched study to the result: its table, its summary and its files."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dgm.association.inflation import Quantiles
from dgm.association.mixed.kinship import cluster
from dgm.core.graph import Graph
from dgm.core.native.bits import unpack
from dgm.core.tasks import batches
from dgm.gwas import viewers
from dgm.gwas.annotation.locating import NodeSites, locate_nodes
from dgm.gwas.annotation.naming import Names, name_loci
from dgm.gwas.associations import association_table, best_nodes
from dgm.gwas.findings import TraitOutcome, study_findings
from dgm.gwas.inputs import GwasProblem
from dgm.gwas.lineages import lineage_table, lineages_of
from dgm.gwas.loci import Locus, candidate_table, loci_table
from dgm.gwas.plot_data import point_table, sample_arrays
from dgm.gwas.prediction import predict
from dgm.gwas.result import GwasParts
from dgm.gwas.search import Study
from dgm.gwas.sentences import headline_loci, locus_name
from dgm.gwas.sheets import SHEETS, trait_sheets
from dgm.gwas.statistics import named_candidates, numbered_loci
from dgm.io.export import to_tsv
from dgm.io.graphs.gfa_writer import safe_name
from dgm.runtime.folder import Deferred
from dgm.runtime.method import Output
from dgm.runtime.run import Run
from dgm.runtime.store import Content, parquet_bytes

FILES = (
    *("loci.parquet", "loci.tsv", "loci.fasta", "locus_nodes.tsv", "candidates.parquet", "candidates.tsv"),
    *("signals.parquet", "signals.tsv", "associations", *SHEETS, *viewers.FOLDERS),
)
_SUBGRAPH_COLUMNS = ["nodes", "size", "trait", "locus", "signal", "genes", "p_value", "log10_p", "effect", "carriers"]
_NODE_COLUMNS = ["trait", "locus", "node", "log10_p", "raises", "in_lead", "contig", "position", "by_neighbours"]
_NODES_PER_FILE = 1_000_000
_TRACKED_LOCI = 12


def output(run: Run, problem: GwasProblem, study: Study) -> Output:
    """What a `run` writes of the `study` of a `problem`."""
    names = name_loci(run, problem, study)
    sites = locate_nodes(run, problem)
    lineages = lineages_of(cluster(problem.kinship.tree.scaled().covariance()) if problem.kinship.tree else study.tree)
    outcomes = [_outcome(problem, study, names, sites, lineages, trait) for trait in range(len(problem.traits))]
    found = [entry for outcome in outcomes for entry in outcome.found]
    loci = [entry.locus for entry in found]

    by_trait = [outcome.found for outcome in outcomes]
    points = point_table(run.work, problem, study, names, by_trait, [outcome.qq_scores for outcome in outcomes])
    contigs = {name: len(sequence) for name, sequence in problem.reference.sequences.items()}
    parts = GwasParts(
        study.inputs.graph,
        points=run.work.write_table("points", points),
        samples=run.work.write_arrays("samples", sample_arrays(problem, study, found)),
        quantiles=[outcome.quantiles for outcome in outcomes],
        contigs=contigs,
        genes=names.genes,
        is_tree_given=problem.kinship.tree is not None,
    )

    table = loci_table(loci)
    candidates = candidate_table([candidate for outcome in outcomes for candidate in outcome.candidates])
    by_signal = [sorted(outcome.told, key=lambda locus: locus.signal) for outcome in outcomes]
    signals = loci_table([locus for told in by_signal for locus in told if locus.is_lead])
    tracks = [_tracks(problem, outcome) for outcome in outcomes]
    files: dict[str, Deferred] = {
        "loci.parquet": parquet_bytes(table, write_page_checksum=True),
        "loci.tsv": to_tsv(table),
        "locus_nodes.tsv": to_tsv(_node_table(points, problem.genotypes.graph)),
        "signals.parquet": parquet_bytes(signals, write_page_checksum=True),
        "signals.tsv": to_tsv(signals),
        "candidates.parquet": parquet_bytes(candidates, write_page_checksum=True),
        "candidates.tsv": to_tsv(candidates),
        **trait_sheets(problem.samples, lineages, outcomes),
        **_node_files(problem, study, sites, contigs),
        **viewers.tree_files(problem.samples, problem.kinship.tree or study.tree, lineages, tracks),
    }
    if fasta := _fasta(loci):
        files["loci.fasta"] = fasta
    return Output(table.select(_SUBGRAPH_COLUMNS), study_findings(problem, study, outcomes, run.notes), parts, files)


def _outcome(
    problem: GwasProblem, study: Study, names: Names, sites: NodeSites, lineages: np.ndarray, number: int
) -> TraitOutcome:
    trait = problem.traits[number]
    tests = study.associations.of_trait(number)
    qq_scores = tests.scores[study.packed.qq_blocks]
    found = numbered_loci(problem, study, names, sites, number)
    products = problem.genotypes.details["annotation"] if problem.unit == "gene" else None
    return TraitOutcome(
        trait=trait,
        found=[entry for entry in found if not entry.group.is_later_lead],
        later_leads=[entry for entry in found if entry.group.is_later_lead],
        candidates=named_candidates(problem, study, names, sites, number),
        best_nodes=best_nodes(trait, tests, problem.genotypes.graph, study.packed, sites, products),
        qq_scores=qq_scores,
        quantiles=Quantiles.of(study.signals.rounds[number][0].test.log_p(qq_scores), qq_scores),
        lineages=lineage_table(trait, lineages, problem.options.alpha),
        predictions=predict(trait, unpack(study.last_models[number].leads, len(problem.samples)), lineages),
    )


def _node_files(problem: GwasProblem, study: Study, sites: NodeSites, contigs: dict[str, int]) -> dict[str, Deferred]:
    """Those with a row for each node. Each is made only when it is written."""
    graph = problem.genotypes.graph
    block_of = study.packed.block_of

    def associations(trait: int, nodes: range) -> Content:
        tests = study.associations.of_trait(trait)
        table = association_table(problem.traits[trait].name, tests, graph, block_of, sites, nodes)
        repeating = ["trait", "carriers", "direction", "contig", "gene"]
        return parquet_bytes(table, write_page_checksum=True, compression="zstd", use_dictionary=repeating)

    def manhattan(trait: int) -> Content:
        return viewers.manhattan_file(study.associations.of_trait(trait).log10_p[block_of], sites, contigs)

    files: dict[str, Deferred] = {}
    for number, trait in enumerate(problem.traits):
        stem = viewers.file_stem(number, trait.name)
        for part, nodes in enumerate(batches(graph.n_nodes, _NODES_PER_FILE)):
            files[f"associations/{stem}.{part}.parquet"] = partial(associations, number, nodes)
        if sites.positions.null_count < graph.n_nodes:
            files[f"phandango/{stem}.plot"] = partial(manhattan, number)
    return files


def _tracks(problem: GwasProblem, outcome: TraitOutcome) -> viewers.TraitTracks:
    carriers = {}
    groups = {(entry.locus.locus, entry.locus.signal): entry.group for entry in outcome.found + outcome.later_leads}
    for locus in headline_loci(outcome.told)[:_TRACKED_LOCI]:
        number = f"signal {locus.signal}" if locus.is_later_lead else f"locus {locus.locus}"
        pattern = groups[locus.locus, locus.signal].lead.hits.patterns
        carriers[f"{number} {locus_name(locus, problem.unit, 1)}"] = unpack(pattern, len(problem.samples))[0]
    return viewers.TraitTracks(outcome.trait, carriers)


def _node_table(points: pa.Table, graph: Graph) -> pa.Table:
    """The nodes that anchor a hit, or are in a lead subgraph."""
    members = points.filter((points["hit_log10_p"].to_numpy() < 0) | points["in_lead"].to_numpy())
    columns = {name: members[name] for name in _NODE_COLUMNS}
    columns["node"] = graph.names.take(members["node"])
    columns["position"] = pc.if_else(pc.less(members["position"], 0), None, members["position"])
    return pa.table(columns)


def _fasta(loci: list[Locus]) -> bytes:
    records = []
    for locus in loci:
        if locus.sequence:
            header = " ".join([f"{safe_name(locus.trait)}_locus_{locus.locus}", *map(safe_name, locus.genes)])
            records.append(f">{header}\n{locus.sequence}\n")
    return "".join(records).encode()
