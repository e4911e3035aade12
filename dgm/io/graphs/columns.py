"""Which row of an edge list is its header, and which columns are the ends and the weight. Doubt is a refusal."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from dgm.core.errors import InputError, UnclearWeightError, counted, examples, quote
from dgm.core.notes import Notes
from dgm.io.graphs.attributes import IDENTIFIERS, warn_of_unused
from dgm.io.graphs.choices import chosen_weight
from dgm.io.graphs.sif import RELATION_HEADER, is_relation
from dgm.io.tables.numbers import is_missing, is_numeric
from dgm.io.tables.sample_names import counts_rows
from dgm.io.tables.table import Table
from dgm.io.tables.words import is_number, is_value, keyword

Ends = tuple[int, int]

#: Headers that name the ends wherever they stand, best first.
_NAMED_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("fromnode", "tonode"),
    ("fromnodeid", "tonodeid"),
    ("src", "dst"),
    ("sourcenode", "targetnode"),
    ("sourceid", "targetid"),
    ("parent", "child"),
    ("regulator", "target"),
    ("tf", "target"),
]
_NUMBERED_END = re.compile(r"(node|gene|protein|interactor|vertex|feature|term|name|id|var|v|x)(1|a)")
#: Other headers are a pair if they have opposite sides between the same words for a node, as source_gene does.
_OPPOSITES = {
    **dict.fromkeys(("source", "regulator", "regulatory", "tf"), "target"),
    **{"from": "to", "src": "dst", "bait": "prey", "parent": "child", "head": "tail", "ligand": "receptor"},
    **{"kinase": "substrate", "1": "2", "a": "b"},
}
_NODE_WORDS = (
    "((?:node|gene|protein|interactor|participant|partner|vertex|feature|item|locus|unitig|name|symbol|id|accession"
    "|official|preferred|string|uniprot|entrez|ensembl){0,4})"
)
_SIDED_END = re.compile(f"{_NODE_WORDS}({'|'.join(_OPPOSITES)}){_NODE_WORDS}")
WEIGHT_HEADERS = ("weight", "weights", "combined_score", "stringdb::score", "score", "correlation", "cor", "value")
_NO_END = re.compile(r"(\w*interaction|edge|row|pair|link)(id|number|no)|index|suid|weight|(combined)?score|pvalue")
_COUNTERS = ("id", "n", "no", "number")
#: Rows that are enough to judge a column by.
_JUDGED_ROWS = 5000
CHOOSE = "Name the ends with --columns SOURCE,TARGET[,WEIGHT], or head them source and target."


def named_ends(header: Sequence[str]) -> Ends | None:
    keys = [keyword(name) for name in header]
    numbered = [(key, key[:-1] + _OPPOSITES[key[-1]]) for key in keys if _NUMBERED_END.fullmatch(key)]
    for source, target in _NAMED_ENDS + numbered:
        if source in keys and target in keys:
            return keys.index(source), keys.index(target)
    return None


def _paired_ends(header: Sequence[str]) -> list[Ends]:
    keys = [keyword(name) for name in header]
    sided = ((column, _SIDED_END.fullmatch(key)) for column, key in enumerate(keys) if len(key) > 1)
    partners = ((column, found[1] + _OPPOSITES[found[2]] + found[3]) for column, found in sided if found)
    return [(column, keys.index(partner)) for column, partner in partners if partner in keys]


def headed_ends(header: Sequence[str]) -> Ends | None:
    """The first two columns whose headers make a pair."""
    return named_ends(header) or next(iter(_paired_ends(header)), None)


def is_cytoscape_header(header: Sequence[str]) -> bool:
    keys = set(map(keyword, header))
    return bool(keys & {"name", "sharedname"} and keys & {"interaction", "sharedinteraction"})


def names_edge_columns(row: list[str], below: list[list[str]]) -> bool:
    """The header rule for edge lists, in which a header and an edge can look alike."""
    if not row[0] or (len(row) > 2 and is_cytoscape_header(row)):
        return True
    if len(row) < 2:
        return False
    columns = list(zip(*below, strict=False))
    seen = {cell for column in columns[:2] for cell in column}
    if row == list(map(str, range(len(row)))) and seen and not any(map(is_number, seen)):
        return True  # pandas numbers the columns that have no names.
    above_numbers = [
        not is_value(name) and all(map(is_number, cells)) for name, cells in zip(row, columns, strict=False)
    ]
    if any(above_numbers[2:]) or (len(row) > 2 and any(above_numbers[:1]) and keyword(row[0]) in _COUNTERS):
        return True
    if len(row) > 2 and is_number(row[2]):
        return False
    ends = headed_ends(row)
    if ends is not None and (keyword(row[ends[0]]), keyword(row[ends[1]])) in _NAMED_ENDS:
        return True
    if seen & set(row[:2]):
        return False
    if ends is not None:
        # "gene1 gene2" above "gene3 gene4" is an edge.
        stem = row[ends[0]][:-1]
        return not any(re.fullmatch(re.escape(stem) + r"(\d+|\w)", cell) for cell in seen)
    return len(below) > 2 and all(above_numbers[:2])


def refuse_split_header(table: Table) -> None:
    """Two rows of words above a column of numbers. Taken for edges, they would make the first two columns the ends."""
    n_rows = 2 if table.header is None else 1
    if table.width < 3 or len(table) <= n_rows:
        return
    top = table.cells[: n_rows * table.width].to_pylist()
    if any(map(is_number, top)):
        return
    below = is_numeric(table.cells[n_rows * table.width : _JUDGED_ROWS * table.width]).reshape(-1, table.width)
    is_worded = [not all(map(is_value, top[column :: table.width])) for column in range(table.width)]
    # One odd name above numeric ones can be a node, and one word above weights a slip.
    if len(below) > 1 and below[:, is_worded].all(axis=0).sum() > (0 if table.header is None else 2):
        raise table.error(
            f"its header seems to take two rows, since this one has only words ({examples(top[-table.width :])}) above "
            "numbers. Join them into one. If it is an edge, say what the first row is with --header or --no-header.",
            n_rows - 1,
        )


def end_columns(table: Table, notes: Notes) -> Ends:
    """The ends, where no option names them."""
    header = table.header or []
    if ends := named_ends(header):
        return ends
    if table.width == 2:
        if header and keyword(header[1]) == "weight":
            raise _doubt(table, f"the column {quote(header[1])} is no end of an edge")
        if header and table.separator and not _paired_ends(header) and "header" not in notes.choices:
            notes.warn(f"{table.label}: took {examples(header)} for a header. If it is an edge, give --no-header.")
        return 0, 1
    first, second, third = (table.cells[j : _JUDGED_ROWS * table.width : table.width].to_pylist() for j in range(3))
    are_linked = not set(first).isdisjoint(second)
    pairs = _paired_ends(header)
    if leading := [pair for pair in pairs if max(pair) == 1]:
        return leading[0]
    if len(pairs) == 1 and min(pairs[0]) < 2:
        return pairs[0]
    if pairs and not are_linked:
        raise _doubt(
            table, f"{examples(header[column] for column in pairs[0])} look more like the ends than the first two"
        )
    for name in header[:2]:
        if _NO_END.fullmatch(keyword(name)) or RELATION_HEADER.fullmatch(name):
            raise _doubt(table, f"the column {quote(name)} is no end of an edge")
    if not are_linked and (ends := _ends_by_values(table, first, second, third, notes)):
        return ends
    if (
        not header
        and len(third) > 1
        and counts_rows(first)
        and all(cell.isdigit() or not is_number(cell) for cell in third)
    ):
        shared = set(second) & set(third)
        if not are_linked or 2 * len(shared) > len(set(second)):
            notes.warn(
                f"{table.label}: column 1 counts the rows, and was read as nodes. If it is only row numbers, give "
                "--columns 2,3."
            )
    if header and table.separator:
        notes.warn(f"{table.label}: took {examples(header)} for a header, and its first two columns for the ends.")
    return 0, 1


def refuse_end_in_row_names(table: Table) -> None:
    """Row names that are nodes, beside a column of nodes and one of weights, as when the index of a frame is an end."""
    if table.width < 3 or headed_ends(table.header or []):
        return
    labels, first, second = (table.cells[j : _JUDGED_ROWS * table.width : table.width].to_pylist() for j in range(3))
    if not _recur(labels, first) or not all(map(is_number, second)):
        return
    if not all(map(is_number, labels)) or any(re.search(r"[.,]\d*[1-9]", cell) for cell in second):
        raise _doubt(table, "its row names are nodes too, and column 3 holds numbers")


def _ends_by_values(table: Table, first: list[str], second: list[str], third: list[str], notes: Notes) -> Ends | None:
    """For a table whose first two columns share no name. None if that only means a graph with two sides."""
    is_text = bool(third) and not any(map(is_number, third))
    names = {*first, *third}
    if second and all(map(is_relation, set(second))) and names.isdisjoint(second) and table.width == 3:
        if table.header is None or not all(map(is_number, third)) or not set(first).isdisjoint(third):
            return 0, 2
    elif 2 * sum(map(is_relation, second)) > len(second) or (
        is_text and len(first) > 2 and _recur(first, third) and names.isdisjoint(second)
    ):
        raise _doubt(table, "it looks like SIF, with a relation in column 2. If so, give --format sif. If not")
    is_numbered = table.header is None and len(first) > 1 and counts_rows(first)
    if is_numbered and _recur(second, third) and (is_text or len(set(second) & set(third)) > 2):
        notes.warn(f"{table.label}: column 1 counts the rows, so columns 2 and 3 were read as the ends.")
        return 1, 2
    header = table.header or ["", "", ""]
    is_counter = keyword(header[0]) in _COUNTERS and len(first) > 1 and counts_rows(first)
    if is_counter and not RELATION_HEADER.fullmatch(header[2]) and (is_text or _recur(second, third)):
        raise _doubt(table, "column 1 counts the rows")
    if is_text and _recur(second, third):
        raise _doubt(table, "columns 2 and 3 share names, and columns 1 and 2 share none")
    for number, cells in enumerate((first, second), 1):
        if is_text and all(map(is_number, cells)) and any(re.match(r"-?0?[.,]\d", cell) for cell in cells):
            raise _doubt(table, f"column {number} holds measurements, and not names")
    if is_text and table.header is None and len(set(second)) < min(len(set(first)), len(set(third)), 4):
        notes.warn(f"{table.label}: read columns 1 and 2 as the ends. If column 2 is a relation, give --format sif.")
    return None


def _recur(names: list[str], others: list[str]) -> bool:
    """Whether two columns name things of one kind. A placeholder, or a row's own name twice, does not show that."""
    shared = {name for name in set(names) & set(others) if is_number(name) or not is_value(name)}
    return bool(shared) and 2 * sum(map(str.__eq__, names, others)) < len(names)


def _doubt(table: Table, cause: str) -> InputError:
    return table.error(f"{cause}: its ends are not known. The columns are {table.numbered_columns()}. {CHOOSE}")


def weight_column(table: Table, ends: Sequence[int], notes: Notes) -> int | None:
    """`ends` are all columns that cannot be the weight."""
    if chosen := chosen_weight(notes.choices):
        if (column := table.require(chosen, "the weight")) in ends:
            raise table.error(f"{quote(chosen)} is an end of the edges, and cannot also be their weight.")
        return column
    others = [column for column in range(table.width) if column not in ends]
    is_chosen = "columns" in notes.choices
    if table.header is None and not is_chosen:
        others = [column for column in others if column > max(ends)]
        if len(others) > 1:
            notes.warn(
                f"{table.label}: took column {others[0] + 1} for the weight, and ignored "
                f"{counted(len(others) - 1, 'column')}."
            )
        return others[0] if others else None
    headers = {column: table.header[column] if table.header else f"column {column + 1}" for column in others}
    shares = {
        column: _share_of_numbers(table.cells[column : _JUDGED_ROWS * table.width : table.width])
        for column, name in headers.items()
        if name and keyword(name) not in IDENTIFIERS
    }
    name_of = {column: headers[column] for column, share in shares.items() if share > 0.5}
    if is_cytoscape_header(table.header or []):  # Its analyser adds this column, which is derived from the graph.
        name_of = {column: name for column, name in name_of.items() if keyword(name) != "edgebetweenness"}
    used = None if is_chosen else table.find(*WEIGHT_HEADERS[:2])
    if used is None and name_of and not is_chosen:
        used = table.find(*WEIGHT_HEADERS) if len(name_of) > 1 else next(iter(name_of))
        if used is None or used not in name_of:
            raise UnclearWeightError(
                f"{table.label}: any of the columns {examples(name_of.values())} could be the weight. Choose one with "
                "--weight-attribute NAME, or none with --columns SOURCE,TARGET."
            )
        if keyword(name_of[used]) not in ("combinedscore", "stringdbscore"):
            notes.warn(f"{table.label}: took the column {quote(name_of[used])} for the weight.")
    unused = [headers[column] for column, share in shares.items() if share and column != used]
    warn_of_unused(table.label, unused, None if used is None else (table.header or [])[used], notes)
    return used


def _share_of_numbers(cells: pa.Array) -> float:
    """0 for a column of text, in which a few numbers are names."""
    numeric = is_numeric(cells)
    return float(numeric.mean()) if 2 * numeric.sum() > (~is_missing(cells)).sum() else 0


def warn_of_lone_first_edge(label: str, sources: pa.Array, targets: pa.Array, notes: Notes) -> None:
    """A header in unknown words reads as an edge between two nodes that have no other."""
    if len(sources) < 3:
        return
    ends = [sources[0].as_py(), targets[0].as_py()]
    if ends != ["0", "1"] and any(map(is_number, ends)):
        return
    sample = pa.concat_arrays([sources[1:_JUDGED_ROWS], targets[1:_JUDGED_ROWS]])
    is_connected = len(pc.unique(sample)) < 0.9 * len(sample)
    lone = pa.array(ends, sources.type)
    if is_connected and not any(pc.any(pc.is_in(column[1:], lone)).as_py() for column in (sources, targets)):
        notes.warn(
            f"{label}: read the first row, {examples(ends)}, as an edge, though no other row has these names. Say "
            "what it is with --header or --no-header."
        )
