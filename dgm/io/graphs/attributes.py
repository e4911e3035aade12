"""Weights from the named attributes of edges, as GraphML, GML, GEXF and networkx have them."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real

import numpy as np

from dgm.core.errors import InputError, examples, quote
from dgm.core.notes import Notes
from dgm.io.graphs.choices import chosen_weight
from dgm.io.graphs.edges import EdgeList
from dgm.io.tables.words import is_number, keyword

#: Each attribute's value on every edge, with None where an edge lacks it.
EdgeData = Mapping[str, Sequence[object]]
#: Numbers that name something, and measure nothing.
IDENTIFIERS = frozenset(
    {
        "id",
        "suid",
        "key",
        "edgeid",
        "interactionid",
        "biogridinteractionid",
        "ncbitaxonid",
        "pmid",
        "pubmed",
        "pubmedid",
        "taxid",
    }
)


def by_attribute(records: Sequence[Mapping[str, object]]) -> EdgeData:
    keys = dict.fromkeys(key for record in records for key in record)
    return {str(key): [record.get(key) for record in records] for key in keys}


def add_weights(edges: EdgeList, data: EdgeData, notes: Notes, default: float | None = None) -> None:
    """Use the chosen attribute, or else `weight`. `default` is what the format says that a missing `weight` is."""
    chosen = chosen_weight(notes.choices)
    given = {name: values for name, values in data.items() if any(value is not None for value in values)}
    wanted = chosen or "weight"
    used = wanted if wanted in given else next((name for name in given if name.lower() == wanted.lower()), None)
    if chosen and used is None:
        others = f"They have {examples(given, 40)}." if given else "They have none."
        raise InputError(f"{edges.label}: its edges have no attribute {quote(chosen)} for --weight-attribute. {others}")
    if used is not None:
        values = [default if value is None and wanted == "weight" else value for value in given[used]]
        numbers = list(map(_number, values))
        if None in numbers:
            edge = numbers.index(None)
            fault = f"the {used} {quote(values[edge])}, not a number"
            fault = f"no {used}, though others have" if values[edge] is None else fault
            raise edges.error(f"{edges.describe(edge)} has {fault}.", edge)
        edges.weights = np.array(numbers, float)
        edges.columns = {"weight": quote(used)}
    if not chosen:
        unused = (name for name, values in given.items() if name != used and _is_measure(name, values))
        warn_of_unused(edges.label, unused, used, notes)


def warn_of_unused(label: str, names: Iterable[str], used: str | None, notes: Notes) -> None:
    if unused := examples(names, 8):
        state = "every edge weighs 1" if used is None else f"the weight is {quote(used)}"
        notes.warn(f"{label}: {state}, and the numbers in {unused} are not used. --weight-attribute NAME chooses.")


def _number(value: object) -> float | None:
    if isinstance(value, str) and (not is_number(value) or "," in value):
        return None
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None


def _is_measure(name: str, values: Sequence[object]) -> bool:
    first = next(value for value in values if value is not None)
    is_numeric = is_number(first) if isinstance(first, str) else isinstance(first, Real) and not isinstance(first, bool)
    return is_numeric and keyword(name) not in IDENTIFIERS
