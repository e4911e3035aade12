"""Find the subgraphs that matter in biological networks.

The names in ``__all__`` are the whole public interface. Every submodule is private and may change.

Every method takes its data first, then keyword-only options named like the flags of its command, and these:

out
    The result folder, as a path or an fsspec URL. Calling again with the same input resumes it. Without `out`, the
    result lives in a temporary folder that goes when the result does.
client
    A Dask Client, cluster or scheduler address. By default the active Client, or else local threads.
threads
    The number of local threads. By default all cores.
overwrite
    Replace the run that `out` holds. Files that dgm did not write stay.
report
    Write report.html to `out`.
progress
    Show a progress bar in the terminal or notebook.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from dgm.core.errors import DgmError, DgmWarning, InputError
from dgm.core.version import __version__

if _TYPE_CHECKING:
    from dgm._load import load
    from dgm.cliques.api import clique_decomposition, verify_decomposition
    from dgm.correlated.api import compare_subgraphs, correlated_subgraphs
    from dgm.dense.annotations.api import annotation_patterns
    from dgm.dense.api import densest_subgraphs
    from dgm.match.api import match_subgraphs
    from dgm.match.index.api import build_index
    from dgm.runtime.result import Result
    from dgm.significant.api import significant_subgraphs

__all__ = [
    "DgmError",
    "DgmWarning",
    "InputError",
    "Result",
    "__version__",
    "annotation_patterns",
    "build_index",
    "clique_decomposition",
    "compare_subgraphs",
    "correlated_subgraphs",
    "densest_subgraphs",
    "load",
    "match_subgraphs",
    "significant_subgraphs",
    "verify_decomposition",
]

_LAZY = {
    "match_subgraphs": "dgm.match.api",
    "build_index": "dgm.match.index.api",
    "verify_decomposition": "dgm.cliques.api",
    "clique_decomposition": "dgm.cliques.api",
    "compare_subgraphs": "dgm.correlated.api",
    "correlated_subgraphs": "dgm.correlated.api",
    "annotation_patterns": "dgm.dense.annotations.api",
    "densest_subgraphs": "dgm.dense.api",
    "Result": "dgm.runtime.result",
    "load": "dgm._load",
    "significant_subgraphs": "dgm.significant.api",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'dgm' has no attribute {name!r}")
    return getattr(_import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
