"""The options that say how to read a graph. Every function that takes a graph has them."""

from collections.abc import Mapping
from typing import cast, get_args

from dgm.core import checks
from dgm.core.errors import InputError
from dgm.core.types import EdgeDuplicates, GraphChoices, GraphFormat


def graph_choices(given: Mapping[str, object]) -> GraphChoices:
    """Those among a function's arguments, checked. What is None is left out."""
    choices = {name: given[name] for name in GraphChoices.__annotations__ if given.get(name) is not None}
    for name, allowed in (("format", GraphFormat), ("duplicates", EdgeDuplicates)):
        if name in choices:
            checks.choice(name, choices[name], get_args(allowed))
    if not isinstance(choices.get("header", True), bool):
        raise InputError(f"header must be True or False, not {choices['header']!r}.")
    if "weight_attribute" in choices:
        choices["weight_attribute"] = str(choices["weight_attribute"])
    if (listed := choices.get("columns")) is not None:
        columns = [
            str(column).strip() for column in (listed.split(",") if isinstance(listed, str) else checks.as_list(listed))
        ]
        if len(columns) not in (2, 3) or not all(columns):
            raise InputError(f"--columns takes SOURCE,TARGET[,WEIGHT], by name or by number from 1, not {listed!r}.")
        if len(columns) == 3 and "weight_attribute" in choices:
            raise InputError("--columns and --weight-attribute both name the weight. Give it once.")
        if choices.get("format") == "matrix":
            raise InputError("--columns is for a list of edges, and does not go with --format matrix.")
        choices["columns"] = columns
    return cast(GraphChoices, choices)


def chosen_weight(choices: GraphChoices) -> str | None:
    """The column or attribute that either option names."""
    return next(iter(choices.get("columns", [])[2:]), choices.get("weight_attribute"))
