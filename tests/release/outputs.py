"""The summary keys and table columns of each test and mode. `python -m tests.release.outputs` records the additions.

It uses only the public interface, so it also runs on a release, which is how that release's record was made.
"""

import inspect
import json
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import dgm
from tests import examples

#: At a release, this gets its version's name.
NEXT = Path(__file__).with_name("outputs-next.json")
_STRATA = {f"s{index}": index % 2 for index in range(60)}
_LENGTHS = pd.DataFrame({"node": examples.PLAIN_NAMES, "sequence": "ACGTTGCAAT", "annotation": "a protein"})


def _from_assemblies(function, out, **options):
    data = dgm.simulate.genomes(Path(out).with_name("inputs"), n_samples=100)
    if function == "build_pangenome":
        return dgm.build_pangenome(data.assemblies, out=out, **options)
    return dgm.gwas(data.assemblies, data.phenotype, reference=data.reference, max_nodes=2, out=out, **options)


def _from_a_graph(**options):
    presence = pd.DataFrame(np.eye(2, dtype=int), ["a", "b"], ["x", "y"])
    return dgm.build_pangenome(nx.path_graph("ab"), presence=presence, **options)


def _quantities(**options):
    rng = np.random.default_rng(0)
    presence = pd.DataFrame(rng.random((50, 80)) < 0.4).rename(index="g{}".format, columns="s{}".format)
    traits = pd.DataFrame({"found": 4 * presence.loc["g0"] + rng.normal(size=80), "noise": rng.normal(size=80)})
    return dgm.gwas(None, traits, presence=presence, trait=list(traits), **options)


def _dense(**options):
    return dgm.densest_subgraphs(nx.relabel_nodes(nx.barbell_graph(4, 1), str), **options)


def _enrichment(out, **options):
    data = dgm.simulate.annotations(Path(out).with_name("inputs"))
    given = {"ontology": data.ontology, "genes": data.genes, "weight": "enrichment", "max_distance": (2, 2)}
    return dgm.annotation_patterns(data.left, data.right, out=out, **given, **options)


def _classes(n_classes, **options):
    rng = np.random.default_rng(0)
    trait = pd.Series(np.arange(30) % n_classes).rename("s{}".format)
    omics = pd.DataFrame(rng.normal(size=(30, 6)) + np.outer(trait, [3, 3, 0, 0, 0, 0]), trait.index, list("abcdef"))
    return dgm.correlated_subgraphs(nx.path_graph("abcdef"), omics, trait, **options)


def _several_graphs(**options):
    return dgm.clique_decomposition({"one": examples.clique_edges(), "two": examples.clique_edges()}, **options)


def _modes(function, name, **modes):
    return {f"{name}: {mode}": partial(function, **options) for mode, options in modes.items()}


#: A released mode's call must never change.
MODES = {
    **_modes(
        examples.significant,
        "significant",
        fisher={},
        cmh={"test": "cmh"},
        exact_cmh={"test": "exact-cmh"},
        mixed={"test": "mixed"},
        strata={"strata": _STRATA},
        strata_cmh={"strata": _STRATA, "test": "cmh"},
        strata_permutations={"strata": _STRATA, "permutations": 19},
        strata_nothing={"strata": _STRATA, "alpha": 1e-99},
        populations={"populations": 1},
        permutations={"permutations": 19},
        maximal={"maximal": True},
        conjunction={"conjunction": True},
        max_nodes={"max_nodes": 3},
        all_nodes={"max_nodes": 3, "all_nodes": True},
        sequences={"nodes": _LENGTHS, "max_bp": 100},
        budget={"budget": 600},
    ),
    **_modes(examples.gwas, "gwas", genes={}, nothing={"alpha": 1e-99}),
    "gwas: assemblies": partial(_from_assemblies, "gwas"),
    "gwas: quantities": _quantities,
    "pangenome: assemblies": partial(_from_assemblies, "build_pangenome", gfa=True),
    "pangenome: graph": _from_a_graph,
    **_modes(_dense, "dense", plain={}, disjoint={"disjoint": True}, epsilon={"epsilon": 1}, include={"include": "4"}),
    **_modes(examples.dense, "dense", distances={}),
    **_modes(
        examples.annotations,
        "annotations",
        plain={},
        disjoint={"disjoint": True},
        permutations={"genes": list("abcd"), "permutations": 3},
        controls={"genes": list("abcd"), "control": ["e"], "sweep": [3]},
    ),
    "annotations: enrichment": _enrichment,
    **_modes(
        examples.correlated,
        "correlated",
        pagerank={},
        permutations={"permutations": 19},
        hybrid={"method": "hybrid", "restarts": 2},
        louvain={"method": "louvain", "restarts": 2},
    ),
    "correlated: two classes": partial(_classes, 2),
    "correlated: three classes": partial(_classes, 3, categorical=True),
    **_modes(
        examples.cliques,
        "cliques",
        fewest={},
        yes={"k": 2},
        no={"k": 1},
        no_bounds={"bounds": False},
        fit={"fit": True, "k": 2},
        span_missing={"fit": True, "k": 2, "span_missing": True},
        slack={"slack": 0.1},
    ),
    "cliques: several graphs": _several_graphs,
    **_modes(examples.index, "index", plain={}, groups={"groups": {"b": "bc"}}, synonyms={"synonyms": {"a": "other"}}),
    **_modes(examples.match, "match", distance={}, similarity={"score": "similarity"}),
}


def _keys(value, path=""):
    """With dots between the levels. The entries of a list share their keys."""
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, path)}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in (f"{path}{name}", *_keys(item, f"{path}{name}."))}
    return set()


def _columns(file):
    if file.suffix == ".parquet":
        return pq.read_schema(file).names
    return file.read_text().partition("\n")[0].split("\t") if file.suffix == ".tsv" else []


def names_of(mode):
    """The names in the summary, in each file and in each table of the result, with spaces between."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        result = MODES[mode](out=out, report=False, threads=1)
        names = {"summary": _keys(json.loads((out / "summary.json").read_text())), "rows": next(iter(result), {})}
        names |= {file: _columns(out / file) for file in result.summary["files"]}
        for name, method in inspect.getmembers(type(result), inspect.isfunction):
            if not name.startswith("_") and "pd.DataFrame" in str(method.__annotations__.get("return")):
                with suppress(dgm.InputError):  # This mode has no such table.
                    names[f"{name}()"] = [column for column in method(result) if isinstance(column, str)]
    return {where: " ".join(sorted(found)) for where, found in sorted(names.items())}


def lost(promised, now):
    found = []
    for where, names in promised.items():
        if where not in now:
            found.append(f"{where} is gone")
        else:
            found += [f"{where}: {name}" for name in names.split() if name not in now[where].split()]
    return found


if __name__ == "__main__":
    NEXT.write_text(json.dumps({mode: names_of(mode) for mode in MODES}, indent=1) + "\n")
