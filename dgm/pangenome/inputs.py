"""From assemblies, or from a graph and its presence, to what is stored."""

from dataclasses import dataclass

import numpy as np

from dgm.core.errors import InputError
from dgm.core.notes import Notes
from dgm.core.types import GraphLike, TableLike
from dgm.io.genomes.assemblies import Assemblies, AssembliesLike, are_assemblies, find_assemblies
from dgm.io.genomes.variants import Variants, read_variants
from dgm.io.storage import is_location
from dgm.pangenome.options import PangenomeOptions
from dgm.runtime.method import Problem


@dataclass(frozen=True)
class AssemblyProblem(Problem[PangenomeOptions]):
    """Only tasks read the assemblies, so these are known by their bytes."""

    assemblies: Assemblies

    def identity(self) -> dict[str, object]:
        return {"assemblies": self.assemblies.identity()}


@dataclass(frozen=True)
class VariantProblem(Problem[PangenomeOptions]):
    variants: Variants
    #: Sorted, and the nodes' patterns over them.
    samples: list[str]
    patterns: np.ndarray
    #: Sorted and distinct.
    links: list[tuple[int, int, str]]

    def identity(self) -> dict[str, object]:
        graph = self.variants.graph.arrays(), repr(self.links)
        return {"graph": graph, "presence": (self.samples, self.patterns), "nodes": self.variants.details}


def read_problem(
    inputs: AssembliesLike | GraphLike | None,
    presence: TableLike | None,
    nodes: TableLike | None,
    options: PangenomeOptions,
    notes: Notes,
) -> AssemblyProblem | VariantProblem:
    """Find the assemblies, or read the graph.

    Args:
        inputs: Assemblies or a graph, as `build_pangenome` takes them.
        presence: Who carries each node of a graph.
        nodes: The lengths or sequences of its nodes.
        options: Those that do not fit the input are refused.
        notes: They get what was read and dropped.
    """
    if isinstance(inputs, list | tuple) and len(inputs) < 2 and all(map(is_location, inputs)):
        inputs = inputs[0] if inputs else None
    if inputs is None and presence is None:
        raise InputError("There is no input. Give assemblies, a graph, or --presence FILE.")
    if presence is None and are_assemblies(inputs):
        if nodes is not None or options.missing:
            raise InputError("--nodes and --missing are for a graph, and these are assemblies. Leave them out.")
        return AssemblyProblem(options, find_assemblies(inputs, notes))  # type: ignore[arg-type]
    if (options.k, options.presence_rule) != (PangenomeOptions.k, PangenomeOptions.presence_rule):
        raise InputError("-k and --presence-rule are for assemblies, and this input is a graph. Leave them out.")
    variants = read_variants(inputs, presence, nodes, notes, missing=options.missing)
    samples = sorted(variants.presence.samples)
    first, second, strands = variants.links or (np.zeros(0, int), np.zeros(0, int), [])
    links = sorted(set(zip(first.tolist(), second.tolist(), strands, strict=True)))
    return VariantProblem(options, variants, samples, variants.patterns(samples), links)
