"""Ontologies in OBO 1.2 and 1.4 and in OBO Graph JSON: terms, their namespaces, and is_a and part_of links."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from dgm.core.errors import InputError, counted, examples, quote
from dgm.core.notes import Notes
from dgm.core.types import Location
from dgm.io.text.file import InputFile

_PART_OF = {"part_of", "BFO:0000050", "OBO_REL:part_of"}
_IS_A = {"is_a", "rdfs:subClassOf", "OBO_REL:is_a"}
_USED_TAGS = {"id", "name", "namespace", "alt_id", "is_a", "relationship", "is_obsolete", "replaced_by"}
# A value ends at an unescaped "!", and may be followed by qualifiers in braces.
# The quantifiers are possessive, since backtracking through damaged braces takes exponential time.
_QUALIFIERS = r'\{(?=[^{}"=]*+=)(?:"(?:\\.|[^\\"])*+"|\\.|[^"{}\\])*+\}(?=\s*(?:!|$))'
_OBO_VALUE = re.compile(rf"((?:\\.|(?!{_QUALIFIERS})[^\\!])*+)({_QUALIFIERS})?")
_CONTEXT_QUALIFIER = re.compile(r"[{,]\s*gci_\w+\s*=")
_UNCOMMENTED = re.compile(r'(?:\\.|"(?:\\.|[^\\"])*+(?:"|\\$)|[^\\!])*+\\?')
_JsonObject = dict[str, Any]
_ESCAPES = {"n": " ", "W": " ", "t": " "}
_OBO_URL = re.compile(r"https?://.*[/#]([A-Za-z][A-Za-z0-9]*)_([^/#]+)")


@dataclass
class Term:
    name: str = ""
    namespace: str = ""
    parents: list[str] = field(default_factory=list)
    is_obsolete: bool = False
    replaced_by: list[str] = field(default_factory=list)


@dataclass
class Ontology:
    terms: dict[str, Term] = field(default_factory=dict)
    #: The term that each alt_id was merged into.
    aliases: dict[str, str] = field(default_factory=dict)

    def __contains__(self, identifier: object) -> bool:
        return identifier in self.terms or identifier in self.aliases

    def resolve(self, identifier: str) -> str | None:
        """The live term that an identifier stands for, through alt_id and a single replaced_by, if there is one."""
        for _ in range(10):
            term = self.terms.get(identifier)
            if term and not term.is_obsolete:
                return identifier
            if identifier in self.aliases:
                identifier = self.aliases[identifier]
            elif term and len(set(term.replaced_by)) == 1:
                identifier = term.replaced_by[0]
            else:
                break
        return None


def read_ontologies(sources: Sequence[Location], notes: Notes) -> Ontology:
    """Several files as one ontology. Stanzas with the same id add up, as the OBO format says."""
    ontology = Ontology()
    for number, source in enumerate(sources, 1):
        file = InputFile(source, "ontology" if number == 1 else f"ontology {number}", notes)
        reader = _read_json if file.preview.lstrip().startswith("{") else _read_obo
        if reader is _read_obo:
            file.refuse_foreign()
        n_earlier = len(ontology.terms)
        if not (n_terms := reader(file, ontology)):
            raise file.error("it defines no terms. Give an ontology in OBO or OBO Graph JSON; OWL must be converted.")
        kind = "OBO" if reader is _read_obo else "OBO Graph JSON"
        first = list(ontology.terms)[n_earlier:][:1]
        notes.describe(file.role, kind, counted(n_terms, "term"), examples(first))
    for identifier, term in ontology.terms.items():
        term.namespace = term.namespace or (identifier.partition(":")[0] if ":" in identifier else "")
    named = {parent for term in ontology.terms.values() for parent in term.parents}
    # Whole releases link to upper ontologies such as BFO. A gap under their own prefix means that a part is lost.
    prefixes = {identifier.partition(":")[0] for identifier in ontology.terms}
    if undefined := sorted(name for name in named if name not in ontology and name.partition(":")[0] in prefixes):
        notes.warn(
            f"Left out the links to {counted(len(undefined), 'parent term')} that no ontology file defines: "
            f"{examples(undefined)}. Is a file cut short, or an import not given with --ontology?"
        )
    return ontology


def _read_obo(file: InputFile, ontology: Ontology) -> int:
    default_namespace = ""
    kind = None
    start = 0
    n_terms = 0
    stanza: list[tuple[str, str]] = []
    if file.preview.lstrip().startswith("<"):
        return 0
    for number, line in _joined_lines(file):
        if header := line.startswith("[") and re.fullmatch(r"\[(\w+)\]\s*(!.*)?", line):
            n_terms += kind == "term" and _add_stanza(file, ontology, stanza, default_namespace, start)
            kind = header[1].lower()
            start = number
            stanza = []
        elif line and line[0] not in "!#":
            tag, colon, value = line.partition(":")
            tag = tag.rstrip().lower()
            if not colon and kind:
                raise file.error(f"{quote(line)} is not of the form 'tag: value'. Is the file cut short?", number)
            if kind == "term" and tag in _USED_TAGS:
                value, qualifiers = _obo_value(value.strip())
                # A link with a gci_ qualifier holds only in some context, such as one taxon.
                if not (qualifiers and _CONTEXT_QUALIFIER.search(qualifiers)):
                    stanza.append((tag, value))
            elif kind is None and tag == "default-namespace":
                default_namespace = _obo_value(value.strip())[0]
    return n_terms + (kind == "term" and _add_stanza(file, ontology, stanza, default_namespace, start))


def _joined_lines(file: InputFile) -> Iterator[tuple[int, str]]:
    """Trimmed lines. One that ends in a backslash, outside a comment, goes on in the next."""
    continued: list[str] = []
    for number, line in file.lines():
        line = line.rstrip()
        if line.endswith("\\") and (len(line) - len(line.rstrip("\\"))) % 2 and _UNCOMMENTED.fullmatch(line):
            continued.append(line[:-1])
        else:
            yield number, ("".join(continued) + line).strip()
            continued.clear()
    if continued:
        raise file.error("its last line ends in a backslash. Is the file cut short?")


def _obo_value(text: str) -> tuple[str, str]:
    if "\\" not in text and "{" not in text:
        return text.partition("!")[0].rstrip(), ""
    found = _OBO_VALUE.match(text)
    value = found[1].rstrip() if found else text
    qualifiers = found[2] or "" if found else ""
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), value), qualifiers


def _add_stanza(file: InputFile, ontology: Ontology, stanza: list[tuple[str, str]], namespace: str, line: int) -> bool:
    identifiers = [value for tag, value in stanza if tag == "id"]
    if len(identifiers) != 1 or not identifiers[0]:
        raise file.error("each [Term] needs exactly one id. Is the file cut short?", line)
    term = ontology.terms.setdefault(identifiers[0], Term(namespace=namespace))
    for tag, value in stanza:
        if tag == "name":
            term.name = value
        elif tag == "namespace":
            term.namespace = value
        elif tag == "is_a":
            term.parents.append(value)
        elif tag == "relationship" and len(words := value.split()) > 1 and words[0] in _PART_OF | _IS_A:
            term.parents.append(words[1])
        elif tag == "alt_id":
            ontology.aliases[value] = identifiers[0]
        elif tag == "is_obsolete":
            term.is_obsolete = value.lower() == "true"
        elif tag == "replaced_by":
            term.replaced_by.append(value)
    return True


def _read_json(file: InputFile, ontology: Ontology) -> int:
    try:
        return sum(_add_graph(graph, ontology) for graph in json.loads(file.read_text(10))["graphs"])
    except json.JSONDecodeError as error:
        raise file.error(f"it is cut short or is not valid JSON ({error.msg}).", error.lineno) from None
    except RecursionError:
        raise file.error("its nesting is deeper than the limit of about 1,000 levels.") from None
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise file.error(f"it is JSON, but not an OBO Graph with graphs, nodes and edges ({error!r}).") from None


def _add_graph(graph: _JsonObject, ontology: Ontology) -> int:
    def properties(owner: _JsonObject, *endings: str) -> list[str]:
        values = (owner.get("meta") or {}).get("basicPropertyValues") or []
        return [_curie(value["val"]) for value in values if value["pred"].endswith(endings)]

    classes = [node for node in graph.get("nodes") or [] if node.get("type", "CLASS") == "CLASS"]
    default = properties(graph, "#default-namespace")
    for node in classes:
        term = ontology.terms.setdefault(_curie(node["id"]), Term())
        term.name = str(node.get("lbl") or term.name)
        term.namespace = (properties(node, "#hasOBONamespace") or default or [term.namespace])[0]
        term.is_obsolete |= bool((node.get("meta") or {}).get("deprecated"))
        term.replaced_by += properties(node, "IAO_0100001")
        ontology.aliases.update(dict.fromkeys(properties(node, "#hasAlternativeId"), _curie(node["id"])))
    for edge in graph.get("edges") or []:
        is_link = edge["pred"] in _IS_A or _curie(edge["pred"]) in _PART_OF or edge["pred"].endswith("#part_of")
        if is_link and (child := ontology.terms.get(_curie(edge.get("sub") or edge["subj"]))):
            child.parents.append(_curie(edge["obj"]))
    return len(classes)


def _curie(identifier: str) -> str:
    return f"{found[1]}:{found[2]}" if (found := _OBO_URL.fullmatch(identifier)) else identifier
