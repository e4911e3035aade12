"""GraphML, as networkx, igraph, yEd and Cytoscape write it."""

import re
from xml.etree.ElementTree import Element

from dgm.core.errors import quote
from dgm.core.graph import text_array
from dgm.io.graphs.attributes import add_weights
from dgm.io.graphs.edges import EdgeList, NodeData, edges_from_lists
from dgm.io.text.file import InputFile

#: The ids that yEd and igraph make up. They say nothing about a node.
SERIAL_ID = re.compile(r"n\d+(::n\d+)*")


def graphml_edges(root: Element, file: InputFile, *, weighted: bool) -> EdgeList:
    """The graph with its nested graphs flattened. Node attributes go to `node_data`, under lower-case keys."""
    graphs = root.findall("graph")
    if root.tag != "graphml" or len(graphs) != 1:
        found = f"holds {len(graphs)} graphs" if root.tag == "graphml" else f"is <{root.tag}> XML, not GraphML"
        raise file.error(f"it {found}. Give a GraphML file with one graph.")
    if graphs[0].find(".//hyperedge") is not None:
        raise file.error("it has hyperedges, which dgm reads only from a table with columns edge and node.")
    if graphs[0].find(".//locator") is not None:
        raise file.error("a <locator> points to another file for part of the graph. Save the graph as one file.")
    node_elements = list(graphs[0].iter("node"))
    edge_elements = list(graphs[0].iter("edge"))
    node_data = _attributes(root, node_elements, "node")
    edge_data = _attributes(root, edge_elements, "edge")
    ids = [node.get("id", "") for node in node_elements]
    name_of = dict(zip(ids, _names(ids, node_elements, node_data), strict=True))
    if "" in name_of or len(name_of) < len(ids):
        raise file.error("a node's id is missing or is used twice. Give each node an id of its own.")
    try:
        sources, targets = ([name_of[edge.get(end, "")] for edge in edge_elements] for end in ("source", "target"))
    except KeyError as error:
        raise file.error(
            f"an edge ends at the unknown node {quote(error.args[0])}. Declare it, or remove the edge."
        ) from None
    edges = edges_from_lists(file.label, sources, targets, nodes=text_array(name_of.values()), node_data=node_data)
    if weighted:
        add_weights(edges, edge_data, file.notes)
    if title := _attributes(root, graphs, "graph").get("name", [None])[0]:
        edges.title = title
    return edges


def _names(ids: list[str], nodes: list[Element], node_data: NodeData) -> list[str]:
    """Cytoscape, igraph and yEd number their nodes, and keep the user's names apart.

    Where those names repeat or are missing, the ids stay, and the names become the default labels in `node_data`.
    """
    drawn = list(map(_drawn_text, nodes))
    names = next(
        (given for given in (node_data.get("name"), node_data.get("shared name"), drawn) if any(given or ())), []
    )
    if not names:
        return ids
    node_data["name"] = names
    is_numbered = "suid" in node_data or "shared name" in node_data or ids == [f"n{i}" for i in range(len(ids))]
    is_serial = all(map(SERIAL_ID.fullmatch, ids))
    if (is_numbered or (is_serial and names is drawn)) and all(names) and len(set(names)) == len(ids):
        return [name or "" for name in names]
    if is_numbered or is_serial:
        labels = node_data.get("label") or [None] * len(ids)
        node_data["label"] = [label or (name and [name]) for label, name in zip(labels, names, strict=True)]
    return ids


def _drawn_text(node: Element) -> str | None:
    """The first text that yEd draws on a node."""
    labels = (inner for data in node.findall("data") for inner in data.iter() if inner.tag in ("NodeLabel", "Label"))
    texts = (label.get("Text") or label.findtext("Label.Text") or label.text or "" for label in labels)
    return next((" ".join(text.split()) for text in texts if text.strip()), None)


def _attributes(root: Element, elements: list[Element], domain: str) -> dict[str, list[str | None]]:
    """Each attribute's value for every element, with the key's default where the element gives none."""
    keys = [key for key in root.findall("key") if key.get("for", "all") in (domain, "all")]
    name_of = {key.get("id"): (key.get("attr.name") or key.get("id", "")).lower() for key in keys}
    columns: dict[str, list[str | None]] = {}
    for key in keys:
        columns[name_of[key.get("id")]] = [(key.findtext("default") or "").strip() or None] * len(elements)
    for index, element in enumerate(elements):
        for data in element.findall("data"):
            if data.get("key") in name_of and (text := (data.text or "").strip()):
                columns[name_of[data.get("key")]][index] = text
    return columns
