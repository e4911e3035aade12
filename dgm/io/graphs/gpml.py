"""WikiPathways' GPML, versions 2013a and 2021."""

import re
from collections import defaultdict
from itertools import product
from xml.etree.ElementTree import Element

from dgm.core.graph import text_array
from dgm.io.graphs.edges import EdgeList, edges_from_lists
from dgm.io.text.file import InputFile

#: The Bioregistry prefixes of the database names in GPML 2013a. GPML 2021 writes the prefixes themselves.
_PREFIXES = {
    "chembl compound": "chembl.compound",
    "enzyme nomenclature": "eccode",
    "entrez gene": "ncbigene",
    "hgnc": "hgnc.symbol",
    "hgnc accession number": "hgnc",
    "kegg compound": "kegg.compound",
    "kegg genes": "kegg.genes",
    "kegg glycan": "kegg.glycan",
    "kegg pathway": "kegg.pathway",
    "kegg reaction": "kegg.reaction",
    "mirbase sequence": "mirbase",
    "mirbase mature sequence": "mirbase.mature",
    "pubchem-compound": "pubchem.compound",
    "pubchem-substance": "pubchem.substance",
    "uniprot-trembl": "uniprot",
    "uniprot-swissprot": "uniprot",
}
_XREF_ATTRIBUTES = ("Database", "dataSource"), ("ID", "identifier")


def _get(element: Element, *names: str) -> str:
    return next((" ".join(value.split()) for name in names if (value := element.get(name))), "")


def cross_reference(database: str, identifier: str) -> str:
    prefix = _PREFIXES.get(database.lower(), database.lower().replace(" ", ""))
    if prefix == "hgnc.symbol" and re.fullmatch(r"(HGNC:)?\d+", identifier):
        prefix = "hgnc"
    if prefix in ("chebi", "hgnc"):
        identifier = identifier.upper().removeprefix(f"{prefix.upper()}:")
    return f"{prefix}:{identifier}"


def gpml_edges(root: Element, file: InputFile) -> EdgeList:
    """Boxes of one molecule are one node, named by its cross-reference or else by its text."""
    shown: dict[str, str] = {}
    node_of: dict[str, str] = {}
    # What an element stands for: a state for its node, a group for its members, an anchor for its line's ends.
    stands_for: dict[str, list[str]] = defaultdict(list)
    for number, box in enumerate(root.iter("DataNode")):
        key = _get(box, "GraphId", "elementId") or f"box {number}"
        text = _get(box, "TextLabel", "textLabel")
        reference = [_get(xref, *names) for xref in box.findall("Xref")[:1] for names in _XREF_ATTRIBUTES] or [""]
        if alias := _get(box, "aliasRef"):
            stands_for[key].append(alias)
        elif name := cross_reference(*reference) if all(reference) else text:
            node_of[key] = name
            shown.setdefault(name, text or name)
        stands_for["group " + _get(box, "GroupRef", "groupRef")].append(key)
        for state in box.iter("State"):
            stands_for[_get(state, "elementId")].append(key)
    for state in root.findall("State"):
        stands_for[_get(state, "GraphId")].append(_get(state, "GraphRef"))
    for group in root.iter("Group"):
        if group_id := _get(group, "GroupId", "elementId"):
            stands_for[_get(group, "GraphId", "elementId")].append(f"group {group_id}")
            stands_for["group " + _get(group, "GroupRef", "groupRef")].append(f"group {group_id}")
    lines = []
    for line in (*root.iter("Interaction"), *root.iter("Line")):
        points = [_get(point, "GraphRef", "elementRef") for point in line.iter("Point")] or [""]
        lines.append((points[0], points[-1]))
        for anchor in line.iter("Anchor"):
            stands_for[_get(anchor, "GraphId", "elementId")] += lines[-1]
    stands_for.pop("", None)

    def nodes_at(end: str) -> set[str]:
        seen = {end}
        waiting = [end]
        while waiting:
            new = set(stands_for.get(waiting.pop(), ())) - seen
            seen |= new
            waiting += new
        return {node_of[key] for key in seen if key in node_of}

    ends = [(nodes_at(first), nodes_at(last)) for first, last in lines]
    # A line between two groups stands for every two of their members.
    file.require_memory(200 * sum(len(first) * len(second) for first, second in ends))
    pairs = sorted({(min(pair), max(pair)) for both in ends for pair in product(*both) if pair[0] != pair[1]})
    if loose := sum(not all(both) for both in ends):
        file.notes.dropped["interactions_with_a_loose_end"] = loose
    return edges_from_lists(
        file.label,
        [pair[0] for pair in pairs],
        [pair[1] for pair in pairs],
        nodes=text_array(shown),
        node_data={"name": list(shown.values())},
        title=_get(root, "Name", "title"),
    )
