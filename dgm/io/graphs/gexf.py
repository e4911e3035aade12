"""GEXF, as Gephi and networkx write it, and the presence that PPanGGOLiN stores in its pangenomeGraph.gexf."""

from xml.etree.ElementTree import Element

from dgm.core.errors import quote
from dgm.core.graph import text_array
from dgm.io.graphs.attributes import add_weights, by_attribute
from dgm.io.graphs.edges import EdgeList, edges_from_lists
from dgm.io.text.file import InputFile


def gexf_edges(root: Element, file: InputFile, *, weighted: bool) -> EdgeList:
    """Nodes are named by their labels where each has its own, and else by their ids."""
    nodes = list(root.iter("node"))
    links = list(root.iter("edge"))
    ids, labels = ([node.get(key, "") for node in nodes] for key in ("id", "label"))
    names = labels if all(labels) and len(set(labels)) == len(nodes) else ids
    name_of = dict(zip(ids, names, strict=True))
    if not nodes or "" in name_of or len(name_of) < len(nodes):
        raise file.error("it has no nodes, or a node's id is missing or is used twice.")
    try:
        sources, targets = ([name_of[link.get(end, "")] for link in links] for end in ("source", "target"))
    except KeyError as error:
        raise file.error(f"an edge ends at the unknown node {quote(error.args[0])}.") from None
    edges = edges_from_lists(file.label, sources, targets, nodes=text_array(names))
    if weighted:
        edge_titles = _titles(root, "edge")
        records = [
            {**_values(link, edge_titles), **({"weight": link.get("weight")} if "weight" in link.attrib else {})}
            for link in links
        ]
        add_weights(edges, by_attribute(records), file.notes, default=1)

    titles = _titles(root, "node")
    values = [_values(node, titles) for node in nodes]
    edges.node_data["annotation"] = [node_values.get("product") or None for node_values in values]
    # PPanGGOLiN declares each genome for nodes and for edges alike, except in its light file.
    count = next((title for title in ("nb_genomes", "nb_organisms") if title in titles.values()), None)
    if count and (samples := sorted(set(titles.values()) & set(_titles(root, "edge").values()) - {"nb_genes"})):
        column_of = {sample: column for column, sample in enumerate(samples)}
        members = [
            [column_of[title] for title, text in node_values.items() if text and title in column_of]
            for node_values in values
        ]
        if all(node_values.get(count) == str(len(found)) for node_values, found in zip(values, members, strict=True)):
            edges.samples = samples
            edges.node_data["members"] = members
    return edges


def _values(element: Element, titles: dict[str | None, str]) -> dict[str, str]:
    values = element.iterfind("attvalues/attvalue")
    return {titles.get(value.get("for") or value.get("id"), ""): value.get("value", "") for value in values}


def _titles(root: Element, domain: str) -> dict[str | None, str]:
    groups = (group for group in root.iter("attributes") if group.get("class") == domain)
    return {attribute.get("id"): attribute.get("title", "") for group in groups for attribute in group}
