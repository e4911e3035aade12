"""Reopens a result folder of any method."""

from importlib import import_module

from dgm.core.errors import InputError
from dgm.core.keywords import names_keywords
from dgm.core.types import Location
from dgm.io.storage import Access, StorageOptions, absolute
from dgm.runtime.folder import finished_summary
from dgm.runtime.result import Result
from dgm.runtime.store import Store

_RESULT_TYPES = {
    "significant": ("dgm.significant.result", "SignificantResult"),
    "pangenome": ("dgm.pangenome.result", "PangenomeResult"),
    "gwas": ("dgm.gwas.result", "GwasResult"),
    "dense": ("dgm.dense.result", "DenseResult"),
    "annotations": ("dgm.dense.annotations.result", "AnnotationResult"),
    "correlated": ("dgm.correlated.result", "CorrelatedResult"),
    "compare": ("dgm.correlated.compare.result", "ComparisonResult"),
    "cliques": ("dgm.cliques.result", "CliqueResult"),
    "index": ("dgm.match.index.result", "IndexResult"),
    "match": ("dgm.match.result", "MatchResult"),
}


@names_keywords
def load(folder: Location, *, storage_options: StorageOptions | None = None) -> Result:
    """Reopen the result in a folder (a path or an fsspec URL) that this or any earlier release wrote.

    The result goes on using `storage_options` for what it reads on demand. See `help(dgm)`.

    Raises:
        InputError: The folder holds no finished result, or one that a later release wrote.
        DgmError: One of its files is damaged, or storage failed.

    Examples:
        >>> import dgm
        >>> _ = dgm.densest_subgraphs([("a", "b")], out="core", report=False)
        >>> dgm.load("core").summary["density"]
        0.5
    """
    root = Store(absolute(folder), Access.of(storage_options))
    summary = finished_summary(root)
    if summary.get("method") not in _RESULT_TYPES:
        raise InputError(f"{root!r} holds a result of the unknown method {summary.get('method')!r}. Upgrade dgm.")
    module, name = _RESULT_TYPES[summary["method"]]
    result: Result = getattr(import_module(module), name)(root, summary)
    return result
