"""`clique_decomposition`."""

from functools import partial

from dgm.cliques import certificates
from dgm.cliques.inputs import read_problem
from dgm.cliques.options import CliqueOptions, Layout
from dgm.cliques.output import is_worse, output
from dgm.cliques.result import CliqueResult
from dgm.cliques.search import search
from dgm.cliques.tasks import compile_kernels
from dgm.core.checks import flag
from dgm.core.errors import InputError
from dgm.core.keywords import names_keywords
from dgm.core.tasks import one_blas_thread
from dgm.core.types import ClientLike, ColumnsLike, EdgeDuplicates, GraphFormat, GraphsLike, Location, TableLike
from dgm.io.graphs.choices import graph_choices
from dgm.io.storage import StorageOptions
from dgm.runtime.method import Method, RunOptions
from dgm.runtime.runner import execute

METHOD = Method("cliques", search, output, CliqueResult, files=[certificates.FILE, "residuals.tsv"], is_worse=is_worse)


@names_keywords
def clique_decomposition(
    graph: GraphsLike,
    *,
    k: int | None = None,
    node_weights: TableLike | None = None,
    threshold: float | None = None,
    absolute: bool = False,
    tolerance: float | None = None,
    slack: float | None = None,
    fit: bool = False,
    span_missing: bool = False,
    expression: Layout | None = None,
    most_variable: int | None = None,
    bounds: bool = CliqueOptions.bounds,
    time_limit: float | None = None,
    budget: int = CliqueOptions.budget,
    columns: ColumnsLike | None = None,
    weight_attribute: str | None = None,
    format: GraphFormat | None = None,
    header: bool | None = None,
    duplicates: EdgeDuplicates | None = None,
    out: Location | None = None,
    client: ClientLike | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
    storage_options: StorageOptions | None = None,
) -> CliqueResult:
    """Write a weighted graph as the sum of the fewest weighted cliques (DeCAF; Jain, Mizutani and Sullivan).

    The problem is NP-hard. Bounds from both sides settle most graphs that really are sums of cliques. If `budget` ends
    the search, the answer is "unknown", or a verified decomposition with a lower bound.

    Args:
        graph: An edge list, square matrix, networkx graph or table; or a list or dict of them, to run in parallel.
        k: Decide whether this many cliques suffice. By default, find the fewest.
        node_weights: The annotated problem: the cliques of each listed node must add up to its weight.
        threshold: Keep only the weights from this value up, as for a correlation matrix.
        absolute: Take the weights' absolute values.
        tolerance: Weights that differ by this share of the largest are equal. By default, short decimals are compared
            exactly and other numbers to 1e-9.
        slack: Not exact: let each edge be off by this share of its weight.
        fit: Not exact: the best `k` cliques by least squares.
        span_missing: Let a fitted clique hold nodes without an edge, which count as a weight of 0. Use it for
            correlations. Negative weights and `expression` turn it on.
        expression: `graph` is a table or AnnData of expression values, laid out so. Fit the genes' correlations.
        most_variable: Keep only this many genes of `expression`, those with the largest variance.
        bounds: With False, run the paper's search alone.
        time_limit: Stop after about this many seconds. The answer then depends on the machine.
        budget: The work after which the search of one graph stops.
        columns, weight_attribute, format, header, duplicates: How to read the graph. See `help(dgm)`.
        out, client, threads, overwrite, report, progress, storage_options: See `help(dgm)`.

    Returns:
        The cliques, by descending total weight of their edges. The summary has `answer`, `k`, `lower_bound` and
        `optimal`.

    Raises:
        InputError: An input or option is wrong, `fit` lacks `k`, or `out` holds another run.
        DgmError: Storage or the cluster failed. The same call resumes.

    Examples:
        >>> import dgm
        >>> edges = [("a", "b", 2), ("a", "c", 2), ("b", "c", 5), ("b", "d", 3), ("c", "d", 3)]
        >>> [(row["nodes"], row["weight"]) for row in dgm.clique_decomposition(edges)]
        [(['b', 'c', 'd'], 3.0), (['a', 'b', 'c'], 2.0)]
    """
    options = CliqueOptions.of(locals())
    how = RunOptions.of(locals())
    if options.is_measured and node_weights is not None:
        raise InputError("--node-weights belongs to the exact problem, and does not go with --fit or --slack.")
    if (choices := graph_choices(locals())) and options.expression:
        raise InputError(f"{flag(next(iter(choices)))} says how to read a graph, and does not go with --expression.")
    with one_blas_thread():
        ahead = None if options.is_measured else compile_kernels
        return execute(METHOD, partial(read_problem, graph, node_weights, options), how, choices, ahead)
