"""KEGG's KGML."""

from collections import defaultdict
from itertools import product
from xml.etree.ElementTree import Element

from dgm.core.errors import counted, examples, quote
from dgm.core.graph import text_array
from dgm.io.graphs.edges import EdgeList, edges_from_lists
from dgm.io.text.file import InputFile

#: Each node of one set is joined to each of the other.
_Sides = tuple[set[str], set[str]]


def kgml_edges(root: Element, file: InputFile) -> EdgeList:
    """An entry is one node, with a label for each gene that it lists. Links to other maps are left out.

    A reaction joins its substrates to its products, and its enzymes to both.
    """
    entries = {entry.get("id"): entry for entry in root.findall("entry")}
    if None in entries or len(entries) < len(root.findall("entry")):
        raise file.error("an entry's id is missing or is used twice.")
    shown: dict[str, str] = {}
    node_of = {}
    enzymes = defaultdict(set)
    listing = defaultdict(set)
    for key, entry in entries.items():
        name = " ".join(sorted(set(entry.get("name", "").split())))
        if entry.get("type") not in ("map", "group", "brite") and name not in ("", "undefined"):
            text = next((picture.get("name", "") for picture in entry.findall("graphics")), "")
            node_of[key] = name
            shown.setdefault(name, text.split(", ")[0].removesuffix("...") or name)
            for label in name.split():
                listing[label].add(name)
            for catalysed in entry.get("reaction", "").split():
                enzymes[catalysed].add(name)

    # KEGG's own files refer to entries that they lack.
    missing: list[str | None] = []

    def nodes_at(key: str | None) -> set[str]:
        seen = {key}
        waiting = [key]
        while waiting:
            if (current := waiting.pop()) not in entries:
                missing.append(current)
                continue
            new = {component.get("id") for component in entries[current].findall("component")} - seen
            seen |= new
            waiting += new
        return {node_of[member] for member in seen if member in node_of}

    def compounds(reaction: Element, role: str) -> set[str]:
        """Older files name a compound without giving its entry."""
        found = set()
        for compound in reaction.findall(role):
            if compound.get("id"):
                found |= nodes_at(compound.get("id"))
            else:
                found.update(*(listing[label] for label in compound.get("name", "").split()))
        return found

    def relation_sides(relation: Element) -> _Sides:
        return nodes_at(relation.get("entry1")), nodes_at(relation.get("entry2"))

    def reaction_sides(reaction: Element) -> list[_Sides]:
        substrates = compounds(reaction, "substrate")
        products = compounds(reaction, "product")
        catalysts = (
            nodes_at(reaction.get("id"))
            if reaction.get("id") in entries
            else set().union(*(enzymes[name] for name in reaction.get("name", "").split()))
        )
        return [(substrates, products), (catalysts, substrates | products)]

    relations = [relation for relation in root.findall("relation") if relation.get("type") != "maplink"]
    sides = []
    loose = 0
    for line in (*relations, *root.findall("reaction")):
        known = len(missing)
        sides += reaction_sides(line) if line.tag == "reaction" else [relation_sides(line)]
        loose += len(missing) > known
    if not node_of and missing:
        raise file.error(f"it has no gene or compound, and refers to the unknown entry {quote(missing[0])}.")
    file.notes.drop(
        "interactions_with_a_loose_end",
        loose,
        f"{file.label}: dropped the links of {counted(loose, 'relation or reaction', 'relations or reactions')} to "
        f"entries that it lacks ({examples(dict.fromkeys(missing))}).",
    )
    if maplinks := len(root.findall("relation")) - len(relations):
        file.notes.dropped["maplinks"] = maplinks
    # A line between two groups stands for every two of their members.
    file.require_memory(200 * sum(len(first) * len(second) for first, second in sides))
    pairs = sorted({pair for both in sides for pair in product(*both) if pair[0] != pair[1]})
    node_data = {"name": list(shown.values()), "label": [name.split() for name in shown]}
    return edges_from_lists(
        file.label,
        [u for u, _ in pairs],
        [v for _, v in pairs],
        nodes=text_array(shown),
        node_data=node_data,
        title=root.get("title", ""),
    )
