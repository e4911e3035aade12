"""Joins a graph, its presence table and a trait table into one study, in an order that no file decides."""

import operator
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pyarrow as pa

from dgm.association.contingency.labels import CaseLabels
from dgm.association.genotypes.packing import Genotypes
from dgm.association.mixed.kinship import shared_patterns
from dgm.association.mixed.traits import NO_TRAIT, MixedTrait, adjusted_samples
from dgm.core.checks import require_memory
from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.notes import Notes
from dgm.core.tasks import one_blas_thread
from dgm.core.types import GraphLike, TableLike
from dgm.io.genomes.kinship import GivenKinship
from dgm.io.genomes.pangenome import PatternPiece, StoredPatterns
from dgm.io.genomes.presence import Presence
from dgm.io.genomes.variants import read_variants
from dgm.io.storage import exists, is_folder, is_location, with_access
from dgm.io.tables.names import report_unmatched
from dgm.io.tables.ordinal import ordered_kind, valued_samples
from dgm.io.tables.parquet_parts import are_parts
from dgm.io.tables.traits import SampleTable, read_sample_table
from dgm.runtime.method import Problem
from dgm.significant.algorithms.populations import find_populations
from dgm.significant.options import SignificantOptions, strata_sources

_STRATA_HEADERS = ("strata", "stratum", "population", "lineage", "cluster")
#: Each holds a matrix of samples × samples.
_COUNTING_TASKS = 8


@dataclass(frozen=True)
class SignificantProblem(Problem[SignificantOptions]):
    """Nodes are sorted by name, and samples by stratum and name."""

    genotypes: Genotypes
    labels: CaseLabels
    samples: list[str]
    stratum_names: list[str]
    trait: str
    case_value: str
    #: For the mixed test. Without a kinship of the user's, it comes from the graph.
    mixed: MixedTrait | None
    kinship: GivenKinship

    def identity(self) -> dict[str, object]:
        return {
            **self.genotypes.identity(),
            "phenotype": (self.trait, sorted(zip(self.samples, self.labels.is_case.tolist(), strict=True))),
            "strata": (self.samples, self.labels.strata),
            **({"levels": self.mixed.arrays(), **self.kinship.identity()} if self.mixed else {}),
        }


def read_problem(
    graph: GraphLike | None,
    presence: TableLike | None,
    phenotype: TableLike | None,
    nodes: TableLike | None,
    strata: TableLike | Sequence[TableLike] | None,
    kinship: TableLike | None,
    options: SignificantOptions,
    algorithm: int,
    notes: Notes,
) -> SignificantProblem:
    if phenotype is None and not (is_location(graph) and is_folder(graph)):
        raise InputError(NO_TRAIT)
    variants = read_variants(graph, presence, nodes, notes, missing=options.missing)
    table = variants.presence
    phenotype = variants.phenotype if phenotype is None else phenotype
    if phenotype is None:
        raise InputError(NO_TRAIT)
    traits = read_sample_table(phenotype, "phenotype", notes, table.samples, table.label, table.nodes)
    columns_used = []
    groupings = []
    for number, source in enumerate(strata_sources(strata), 1):
        strata_column = traits.table.find(source) if isinstance(source, str) else None
        columns_used += [] if strata_column is None else [strata_column]
        role = "strata" if number == 1 else f"strata {number}"
        groupings.append(
            _read_strata(source, role, traits, table, notes)
            if strata_column is None
            else traits.labels(traits.table.use(strata_column, "strata"))
        )
    column = traits.trait_column(options.trait, besides=columns_used)
    mixed = None
    given = GivenKinship()
    if options.test == "mixed":
        samples = traits.shared(table.samples, table.label, valued_samples(traits, column, options.case))
        covariates, given = adjusted_samples(traits, [column], samples, options.covariate, kinship)
        mixed = MixedTrait.of(traits, column, options.case, covariates, algorithm)
        # An MIC whose range is too wide has no level.
        kept = np.flatnonzero(mixed.has_value)
        mixed = replace(mixed, levels=mixed.levels[kept], covariates=mixed.covariates[kept])
        given = given.among(kept)
        samples = [covariates.samples[sample] for sample in kept]
        # Tables and plots show two classes.
        cut, case_value = mixed.middle_cut()
        is_case = dict(zip(samples, (mixed.levels >= cut).tolist(), strict=True))
    else:
        _refuse_ordered(traits, column, options.case)
        is_case, case_value = traits.binary(column, options.case)
        samples = traits.shared(table.samples, table.label, is_case)
    for stratum_of in groupings:
        lacking = traits.table.label, [name for name in samples if name not in stratum_of]
        others = "the strata", list(stratum_of.keys() - set(table.samples))
        report_unmatched(notes, "samples_without_stratum", "sample", lacking, others)
        samples = [name for name in samples if name in stratum_of]
    n_cases = sum(is_case[name] for name in samples)
    if n_cases in (0, len(samples)):
        raise traits.table.error(
            f"the trait {quote(traits.column_name(column))} has a single class among the "
            f"{counted(len(samples), 'sample')} "
            f"shared with {table.label}: {counted(n_cases, 'case')}. It needs both cases and controls."
        )

    labels = [tuple(stratum_of[name] for stratum_of in groupings) for name in samples]
    if count := options.populations:
        require_memory(32 * len(samples) ** 2, f"--populations on {len(samples):,} samples", "Give --strata instead.")
        shared = _shared_nodes(variants.source(samples), len(samples), notes)
        with one_blas_thread():
            found = find_populations(shared, count, options.seed)
        labels = [(str(number + 1).zfill(len(str(count))),) for number in found]
    code_of = {label: code for code, label in enumerate(sorted(set(labels)))}
    codes = np.array([code_of[label] for label in labels], np.int64)
    order = np.argsort(codes, kind="stable")
    samples = [samples[index] for index in order]
    lengths = _lengths(variants.details, variants.graph.names) if options.max_bp else None
    genotypes = replace(Genotypes.of(variants, samples), lengths=lengths, is_inverted=options.conjunction)
    cases_in_order = np.array([is_case[name] for name in samples])
    tested = CaseLabels.of(cases_in_order, codes[order], options.test, options.permutations, options.seed)
    cases = np.bincount(codes[order], tested.is_case)
    totals = np.bincount(codes)
    if idle := int(totals[(cases == 0) | (cases == totals)].sum()):
        advice = " Nothing can be significant: use fewer strata." if idle == len(samples) else ""
        notes.warn(
            f"{idle} of {len(samples)} samples are in strata with a single class, which add nothing to the "
            f"test.{advice}"
        )
    stratum_names = list(map(" × ".join, code_of))
    trait = traits.column_name(column)
    return SignificantProblem(options, genotypes, tested, samples, stratum_names, trait, case_value, mixed, given)


def _shared_nodes(source: np.ndarray | StoredPatterns, n_samples: int, notes: Notes) -> np.ndarray:
    """For each two samples, how many nodes both carry."""
    if isinstance(source, np.ndarray):
        return shared_patterns(source, np.arange(len(source)), n_samples)
    import dask

    shares = filter(None, (source.pieces[first::_COUNTING_TASKS] for first in range(_COUNTING_TASKS)))
    counts = [
        dask.delayed(
            with_access(partial(count_shared_nodes, pieces, source.columns)),
            name=f"count-shared-nodes-{uuid.uuid4().hex}",
        )()
        for pieces in shares
    ]
    return np.asarray(reduce(operator.add, counts).compute(scheduler=notes.scheduler))


def count_shared_nodes(pieces: Sequence[PatternPiece], columns: np.ndarray) -> np.ndarray:
    shared = np.zeros((len(columns), len(columns)), np.int64)
    for piece in pieces:
        patterns = np.concatenate(list(piece.selected(columns)))
        shared += shared_patterns(patterns, np.arange(len(patterns)), len(columns))
    return shared


def _refuse_ordered(traits: SampleTable, column: int, case: str | None) -> None:
    if case is None and (kind := ordered_kind(traits, column)):
        holds = "MICs" if kind == "MIC" else "more than two ordered values"
        other = " To compare one value with all others, give --case VALUE." if kind == "ordinal" else ""
        raise traits.table.error(
            f"the trait {quote(traits.column_name(column))} holds {holds}, and this test needs cases and controls. "
            f"Use --test mixed or dgm gwas, which read MICs and quantities.{other}"
        )


def _lengths(details: dict[str, pa.Array], names: pa.Array) -> np.ndarray:
    if "length" not in details:
        raise InputError("--max-bp needs each node's length: give --nodes FILE with a length or sequence column.")
    lengths: np.ndarray = details["length"].fill_null(-1).to_numpy()
    if lacking := names.filter(lengths < 0).to_pylist():
        raise InputError(
            f"--max-bp needs each node's length, and lacks it for {counted(len(lacking), 'node')}: {examples(lacking)}."
        )
    return lengths


def _read_strata(strata: TableLike, role: str, traits: SampleTable, table: Presence, notes: Notes) -> dict[str, str]:
    """Each sample's stratum, from a table of its own."""
    heading = None
    if isinstance(strata, str) and not exists(strata) and not are_parts([strata]):
        path, _, heading = strata.rpartition(":")
        if not path or not (exists(path) or are_parts([path])):
            raise traits.table.error(
                f"--strata {quote(strata)} is neither a file nor a column here. The columns are "
                f"{traits.table.column_list()}."
            )
        strata = path
    groups = read_sample_table(strata, role, notes, table.samples, table.label)
    others = groups.other_columns()
    found = groups.table.require(heading, "--strata") if heading else groups.table.find(*_STRATA_HEADERS)
    if found is None and len(others) != 1:
        raise groups.table.error(
            f"choose the strata with --strata FILE:COLUMN. The columns are {groups.table.column_list()}."
        )
    return groups.labels(groups.table.use(others[0] if found is None else found, "strata"))
