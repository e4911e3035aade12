"""`verify_decomposition`."""

from fractions import Fraction
from typing import cast

from dgm.cliques import certificates
from dgm.cliques.algorithms.components import Clique
from dgm.cliques.algorithms.instance import PERFECT_FIT, Instance, RoundedInstance, residuals
from dgm.cliques.inputs import read_instances
from dgm.cliques.options import CliqueOptions
from dgm.cliques.result import CliqueResult
from dgm.cliques.summary import GraphEntry
from dgm.core.errors import InputError
from dgm.core.keywords import names_keywords
from dgm.core.notes import Notes
from dgm.core.types import GraphChoices, GraphsLike, Location, Row, TableLike
from dgm.io.storage import Access, StorageOptions, absolute, is_location
from dgm.runtime.folder import finished_summary
from dgm.runtime.result import files_of
from dgm.runtime.store import Store


@names_keywords
def verify_decomposition(
    graph: GraphsLike,
    result: CliqueResult | Location,
    *,
    node_weights: TableLike | None = None,
    storage_options: StorageOptions | None = None,
) -> bool:
    """Check a result of `clique_decomposition` against its graph, without trusting the search.

    A "yes" is checked by rebuilding the graph from the cliques. A "no", and the certified lower bound of any answer,
    are checked from certificate.json. Returns False if a check fails, and for what has no certificate: "unknown", and
    a "no" that only a complete search found. The graph is read with the `columns` and the like that the result
    was made with. For `storage_options`, see `help(dgm)`.

    Raises:
        InputError: The graph cannot be read, or `result` is not one of `clique_decomposition`.

    Examples:
        >>> import dgm
        >>> result = dgm.clique_decomposition([("a", "b", 2), ("b", "c", 3)])
        >>> dgm.verify_decomposition([("a", "b", 2), ("b", "c", 3)], result)
        True
        >>> dgm.verify_decomposition([("a", "b", 2), ("b", "c", 4)], result)
        False
    """
    access = Access.of(storage_options)
    if is_location(result):
        root = Store(absolute(result), access)
        result = CliqueResult(root, finished_summary(root))
    if not isinstance(result, CliqueResult) or result.summary["method"] != "cliques":
        raise InputError("verify_decomposition needs a result of clique_decomposition, or its folder.")
    options = CliqueOptions.of(result.summary["parameters"])
    entries = result.summary["graphs"]
    choices = next(
        (record["options"] for record in result.summary["inputs"].values() if "options" in record), GraphChoices()
    )
    with access.in_force():
        instances = read_instances(graph, node_weights, options, Notes(quiet=True, choices=choices))
    rows = list(result)
    if len(instances) != len(entries):
        return False
    for instance, entry, proof in zip(instances, entries, certificates.read_proofs(files_of(result)), strict=True):
        proved = certificates.proved_bound(proof, instance, options.tolerance)
        graph_rows = [row for row in rows if row.get("graph", entry["graph"]) == entry["graph"]]
        if entry["answer"] == "yes":
            is_confirmed = (
                _adds_up(instance, graph_rows, options) and len(graph_rows) == entry["k"] <= options.most_cliques
            )
        else:
            is_confirmed = entry["answer"] == "no" and proved > options.most_cliques
        # With one graph, the summary repeats its entry.
        repeated = cast(GraphEntry, result.summary).get("certified_lower_bound")
        claims = proof.get("lower_bound"), entry.get("certified_lower_bound"), repeated
        if not is_confirmed or any(proved < (claim or 0) for claim in claims):
            return False
    return True


def _adds_up(instance: Instance, rows: list[Row], options: CliqueOptions) -> bool:
    members = [instance.graph.find(row["nodes"]) for row in rows]
    weights = [Fraction(row.get("weight_exact") or row["weight"]) for row in rows]
    if any(
        (nodes < 0).any() or weight <= 0 or float(weight) != row["weight"]
        for nodes, weight, row in zip(members, weights, rows, strict=True)
    ):
        return False
    cliques = [Clique(tuple(nodes.tolist()), weight) for nodes, weight in zip(members, weights, strict=True)]
    if options.slack or options.fit:
        return instance.rebuilt(cliques) is not None and residuals(instance, cliques)["max_relative"] <= (
            options.slack or PERFECT_FIT
        )
    comparable = RoundedInstance.of(instance, options.tolerance)
    return comparable.is_decomposed_by([Clique(clique.nodes, clique.weight / comparable.unit) for clique in cliques])
