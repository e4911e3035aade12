"""The limits that a sweep from every node of a large network gets, unless the user sets any."""

from contextlib import suppress
from dataclasses import dataclass, replace

from dgm.core.errors import DgmError, counted
from dgm.core.graph import Graph
from dgm.core.notes import Notes
from dgm.correlated.options import CorrelatedOptions
from dgm.io.storage import absolute
from dgm.runtime.identity import Identity
from dgm.runtime.method import RunOptions
from dgm.runtime.store import Store

LARGE_NETWORK = 5000
_MAX_SIZE = 100
#: Pushes stop at a residual of 1 / (this × the volume of a module of the largest size).
_REACH = 10


@dataclass(frozen=True)
class _StartedRun:
    identity: Identity | None = None


def holds_full_sweep(how: RunOptions) -> bool:
    """Whether the folder has a run without limits, finished or not. The same command must go on with it."""
    if how.out is not None and not how.overwrite:
        # The runner reports a folder that cannot be read.
        with suppress(DgmError):
            started = Store(absolute(how.out)).committed("work/run", _StartedRun)
            parameters = started.identity.parameters if started and started.identity else {}
            return (parameters.get("max_size"), parameters.get("tolerance")) == (None, [None])
    return False


def is_over_budget(options: CorrelatedOptions, n_features: int) -> bool:
    """A few named starts are quick on any network, and keep the exact sweep."""
    is_open = options.max_size is None and options.tolerance == (None,) and not options.full_sweep
    n_prefixes = n_features * min(n_features, len(options.start) or n_features)
    return options.method == "pagerank" and is_open and n_prefixes > LARGE_NETWORK**2


def within_budget(
    options: CorrelatedOptions, n_features: int, network: Graph | None, notes: Notes
) -> CorrelatedOptions:
    # The tolerance is per degree, so it has to follow the scale of the weights.
    degree = options.neighbours if network is None else float(network.entry_weights().sum()) / n_features
    max_size = max(_MAX_SIZE, 2 * options.min_size)
    tolerance = min(1.0, float(f"{1 / (_REACH * max_size * (degree or 1)):.0e}"))
    notes.warn(
        f"With {counted(n_features, 'feature')}, a full sweep from every start could take hours, so dgm chose "
        f"--max-size {max_size} and --tolerance {tolerance:g}. Give either to set your own limits, or --full-sweep "
        "for none."
    )
    return replace(options, max_size=max_size, tolerance=(tolerance,))
