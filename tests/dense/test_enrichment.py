"""Enrichment, its p-values, the evidence for missing annotations, the control and the sweep."""

import itertools
import math
from fractions import Fraction

import fsspec
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import dgm
from dgm.dense.algorithms.enrichment import family_wise_p, pair_weights, strata_by_size
from dgm.dense.algorithms.suggestions import gap_evidence
from dgm.dense.simulate import write_annotations

GENES = [f"g{index:04}" for index in range(200)]
#: Every gene has the common terms, and eight have the rare ones too.
RARE = {"L:common": GENES, "R:common": GENES, "L:rare": GENES[:8], "R:rare": GENES[:8]}


def inputs(genes_of, parents=None):
    """Terms start with their side, L or R."""
    parents = parents or {}
    with fsspec.open("memory://enrichment.obo", "w") as file:
        for term in sorted({*genes_of, *parents.values()}):
            file.write(f"[Term]\nid: {term}\nname: {term.partition(':')[2]} {term[0]}\n")
            file.write(f"is_a: {parents[term]}\n" if term in parents else "")
    rows = pd.DataFrame([(gene, term) for term, genes in genes_of.items() for gene in genes], columns=["gene", "term"])
    return {
        "left": rows[rows.term.str.startswith("L")],
        "right": rows[rows.term.str.startswith("R")],
        "ontology": "memory://enrichment.obo",
    }


def enriched(genes_of, genes, parents=None, **options):
    return dgm.annotation_patterns(**inputs(genes_of, parents), genes=genes, weight="enrichment", **options)


def weight(count, total, n_listed, n_background):
    return max(0, -stats.hypergeom.logsf(count - 1, n_background, total, n_listed) / math.log(10) - 2) * (count > 1)


@pytest.mark.parametrize(("n_listed", "n_background"), [(3, 7), (20, 200), (190, 200), (900, 20_000)])
def test_weights_equal_scipy(n_listed, n_background):
    rng = np.random.default_rng(0)
    totals = rng.integers(1, min(n_background, 2000) + 1, 100)
    counts = rng.integers(np.maximum(0, totals + n_listed - n_background), np.minimum(totals, n_listed) + 1)
    expected = [weight(*each, n_listed, n_background) for each in zip(counts, totals, strict=True)]
    assert pair_weights(counts, totals, n_listed, n_background) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_best_pattern_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    listed, background, chances = set(GENES[:25]), set(GENES[:150]), np.where(np.arange(200) < 25, 0.5, 0.15)
    genes_of = {f"{side}:{i}": set(np.array(GENES)[rng.random(200) < chances]) for side in "LR" for i in range(5)}
    genes_of |= {"L:all": GENES, "R:all": GENES}
    chains = {f"{side}:{i}": f"{side}:{i - 1}" for side in "LR" for i in range(1, 5)}
    result = enriched(genes_of, listed, chains, background=background, max_distance=(2, 1), propagate=0)

    def allowed(side, limit):
        sets = (each for size in range(1, limit + 2) for each in itertools.combinations(range(5), size))
        return [[f"{side}:{i}" for i in each] for each in sets if each[-1] - each[0] <= limit] + [[f"{side}:all"]]

    def density(left, right):
        shared = [set(genes_of[u]) & set(genes_of[v]) for u in left for v in right]
        return sum(weight(len(each & listed), len(each & background), 25, 150) for each in shared) / len(left + right)

    best = max(itertools.starmap(density, itertools.product(allowed("L", 2), allowed("R", 1))))
    assert result.summary["density"] == pytest.approx(best, abs=3e-4)
    assert (best > 0, result.summary["optimal"], result.summary["n_background"]) == (True, True, 150)


def test_the_rare_pair_beats_the_common_one_and_its_ties(tmp_path):
    result = enriched(RARE, GENES[:20], max_distance=(0, 0), disjoint=True, permutations=39, out=tmp_path)
    assert [(row["nodes"], row["p_value"]) for row in result] == [(["L:rare", "R:rare"], 1 / 40)]
    assert result.summary["message"].startswith("Best pattern: rare L × rare R, with 8 genes and p = 0.025.")
    pair = pd.read_csv(tmp_path / "patterns/pairs_0.tsv", sep="\t").iloc[0]
    assert (pair.n_genes, pair.n_background, pair.expected) == (8, 8, 0.8)
    assert pair.hypergeometric_p == pytest.approx(stats.hypergeom.sf(7, 200, 8, 20))
    assert "<h1>rare L × rare R</h1>" in (tmp_path / "report.html").read_text()


def test_only_a_long_list_by_counts_points_to_enrichment():
    messages = [
        dgm.annotation_patterns(**inputs(RARE), genes=genes).summary["message"]
        for genes in (GENES[:60], GENES[:9], None)
    ]
    assert ["--weight enrichment" in message for message in messages] == [True, False, False]


def test_a_list_with_nothing_enriched_is_an_answer(tmp_path):
    result = enriched(RARE, GENES[50:70], permutations=9, random_control=3, sweep=5, out=tmp_path)
    assert (len(result), result.summary["density"], result.summary["complete"]) == (0, 0, True)
    assert "No pair of terms is enriched" in (tmp_path / "report.html").read_text()
    assert (result.summary["warnings"], "p_value" in dgm.load(tmp_path).to_pandas()) == ([], True)


def test_annotations_are_passed_up_to_specific_parents_only():
    # Each listed gene has another child of L:parent, so no direct term is shared.
    genes_of = {f"L:{i}": [GENES[i]] for i in range(6)} | {
        "L:other": GENES[6:],
        "R:rare": GENES[:6],
        "R:other": GENES[6:],
    }
    parents = {f"L:{i}": "L:parent" for i in range(6)} | {"L:parent": "L:copy", "L:copy": "L:top", "L:other": "L:top"}
    assert [row["nodes"] for row in enriched(genes_of, GENES[:6], parents)] == [["L:parent", "R:rare"]]
    assert len(enriched(genes_of, GENES[:6], parents, propagate=0.02)) == 0
    assert "L:top" in enriched(genes_of, GENES[:6], parents, propagate=1).to_pandas().nodes[0]
    assert (
        "L:parent" not in enriched(genes_of, GENES[:6], parents, exclude="L:parent", propagate=1).to_pandas().nodes[0]
    )


def test_background_is_applied_and_is_part_of_the_run(tmp_path):
    result = enriched(
        RARE, [*GENES[:10], GENES[199]], background=[*GENES[:50], "x"], max_distance=(0, 0), out=tmp_path, report=False
    )
    assert result.summary["density"] == pytest.approx(weight(8, 8, 10, 50) / 2, abs=1e-4)
    assert result.summary["dropped"] == {"background_not_found": 1, "genes_outside_background": 1}
    with pytest.raises(dgm.InputError, match="input was different"):
        enriched(RARE, GENES[:10], background=GENES[:60], max_distance=(0, 0), out=tmp_path)


def test_random_sets_by_counts_come_from_the_background():
    options = {"genes": GENES[:4], "include": "L:rare", "max_distance": (0, 0), "permutations": 9}
    results = [dgm.annotation_patterns(**inputs(RARE), **options, background=genes) for genes in (GENES[:8], GENES)]
    assert [result.to_pandas().p_value[0] for result in results] == [1, 0.1]
    assert ["not significant" in result.summary["message"] for result in results] == [True, False]


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"weight": "enrichment"}, "needs `genes`"),
        ({"background": GENES}, "needs `genes`"),
        ({"control": GENES}, "needs `genes`"),
        ({"genes": GENES, "weight": "enrichment"}, "nothing can be enriched"),
        ({"genes": GENES[:5], "background": GENES[5:]}, "the listed ones too"),
        ({"genes": GENES[:5], "control": GENES[:3]}, "are in `genes` too"),
        ({"genes": GENES[:5], "control": GENES, "random_control": 2}, "not both"),
        ({"genes": GENES[:5], "random_control": 196}, "the 195 other genes"),
        ({"genes": GENES[:5], "sweep": [2, 6]}, "sweep=6 is more than the 5 genes"),
        ({"propagate": 5}, "at most 1"),
        ({"weight": "p"}, "count, enrichment"),
    ],
)
def test_bad_options(options, phrase):
    with pytest.raises(dgm.InputError, match=phrase):
        dgm.annotation_patterns(**inputs(RARE), **options)


def test_strata_are_large_and_keep_ties_together():
    sizes = np.random.default_rng(0).geometric(0.1, 5000)
    strata = strata_by_size(sizes)
    assert (np.bincount(strata).min() >= 500, strata.max() >= 6) == (True, True)
    assert all(sizes[strata == each].max() < sizes[strata == each + 1].min() for each in range(strata.max()))
    assert not strata_by_size(sizes[:999]).any()


def test_well_studied_genes_are_not_significant_for_that_alone():
    rng, genes = np.random.default_rng(0), np.array([f"g{index:04}" for index in range(2000)])
    chances = np.where(np.arange(2000) < 500, 0.4, 0.05)
    genes_of = {f"{side}:{i}": genes[rng.random(2000) < chances] for side in "LR" for i in range(12)}
    genes_of |= {"L:all": genes, "R:all": genes}
    lists = (rng.choice(genes[:500], 40, replace=False) for _ in range(10))
    p = [enriched(genes_of, own, permutations=19, seed=seed).to_pandas().p_value[0] for seed, own in enumerate(lists)]
    # Against unmatched random sets, all ten are 0.05.
    assert 0.3 < np.mean(p) < 0.75


def test_p_values_hold_the_error_over_several_distances():
    rng, smallest = np.random.default_rng(0), []
    for _ in range(400):
        pools = [list(map(Fraction, rng.integers(1000 * scale, size=60).tolist())) for scale in (1, 10, 100)]
        found = family_wise_p([[pool[0], pool[0] / 2] for pool in pools], [pool[1:] for pool in pools])
        smallest.append(min(itertools.chain(*found)))
    assert 0.05 < np.mean(np.array(smallest) <= 0.1) < 0.14
    assert family_wise_p([[5, 3, 1]], [[1, 3, 4]]) == [[1 / 4, 3 / 4, 1]]


def test_evidence_equals_its_definition():
    has = np.random.default_rng(0).random((40, 15)) < 0.3
    has[:, -1] = True
    genes, columns = np.nonzero(~has[:, :4])
    evidence, reasons = gap_evidence(sparse.csr_array(has), sparse.csr_array(has[:, :4]), genes, columns)
    shares = has.T.astype(int) @ has[:, :4] / (has.sum(axis=0)[:, None] + 5)
    profiles = has * np.log(41 / (has.sum(axis=0) + 0.5))
    profiles /= np.linalg.norm(profiles, axis=1, keepdims=True)
    cosines = profiles @ profiles.T - np.eye(40)
    votes = np.where(cosines >= 0.1, cosines**4, 0)
    voted = votes @ has[:, :4] / (votes.sum(axis=1, keepdims=True) + 0.05)
    best = (has[genes] * shares.T[columns]).max(axis=1)
    assert evidence == pytest.approx(np.sqrt(best * voted[genes, columns]))
    assert shares[reasons, columns] == pytest.approx(best)


def test_genes_outside_the_list_and_other_namespaces_rank_the_gaps():
    # Two listed genes lack L:b, and fit the pattern equally. Elsewhere, L:b goes with a term that one of them has.
    genes_of = {
        "L:a": GENES[:10],
        "L:b": GENES[2:10] + GENES[50:80],
        "R:a": GENES,
        "LX:hint": [GENES[1], *GENES[50:80]],
    }
    genes_of["L:other"] = GENES[80:]
    gaps = dgm.annotation_patterns(**inputs(genes_of), namespaces=("L", "R"), genes=GENES[:10]).missing_annotations()
    assert (gaps.gene.tolist(), gaps.score.nunique()) == ([GENES[1], GENES[0]], 1)
    assert gaps.suggested_by.tolist() == ["hint L", "a L"]


def test_control_genes_that_change_the_pattern():
    genes_of = {"L:a": GENES[:4], "L:b": GENES[4:20], "R:a": GENES[:20]}
    result = dgm.annotation_patterns(**inputs(genes_of), genes=GENES[:5], control=GENES[:12], max_distance=(0, 0))
    assert result.summary["control"] == [
        {
            "max_distance": [0, 0],
            "density": 4,
            "complete": True,
            "kept_terms": ["R:a"],
            "lost_terms": ["L:a"],
            "gained_terms": ["L:b"],
            "listed_genes": [GENES[4]],
            "control_genes": GENES[5:12],
        }
    ]
    assert "With 7 control genes added, 1 of the best pattern's 2 terms stay." in result.summary["message"]


def test_random_controls_share_a_term_with_the_list():
    genes_of = {"L:a": GENES[:4], "L:b": GENES[4:], "R:a": GENES[:7], "R:b": GENES[7:]}
    assert (
        dgm.annotation_patterns(**inputs(genes_of), genes=GENES[:4], random_control=3).summary["control_genes"]
        == GENES[4:7]
    )


def test_sweep_searches_subsets_of_the_list(command, write):
    given = inputs(RARE)
    files = [write(side, given[side].to_csv(index=False)) for side in ("left", "right")]
    words = "--ontology", given["ontology"], "--genes", write("genes", "\n".join(GENES[:8])), "--sweep", "6,2"
    outcome = command("annotations", *files, *words)
    sweep = pd.read_csv(outcome.out / "patterns/sweep.tsv", sep="\t")
    # Each of these genes has all four pairs of four terms.
    assert sweep.n_genes.tolist() == sweep.density.tolist() == [2] * 5 + [6] * 5 + [8]
    assert sweep[["size", "n_edges", "share_kept"]].drop_duplicates().to_numpy().tolist() == [[4, 4, 1]]
    assert outcome.summary["warnings"] == []


def test_planted_pattern_on_a_cluster_in_any_order_and_resumed(tmp_path, client):
    data = write_annotations(tmp_path, seed=3)
    genes = data.genes.read_text().split()
    options = {"ontology": data.ontology, "weight": "enrichment", "max_distance": [(1, 1), (2, 2)], "permutations": 39}
    options |= {"random_control": 10, "sweep": 20, "report": False}
    result = dgm.annotation_patterns(data.left, data.right, genes=genes, out=tmp_path / "out", **options)
    first = next(iter(result))
    assert (set(first["nodes"]), first["p_value"] <= 0.05) == (data.terms, True)
    assert set(result.summary["control"][1]["kept_terms"]) == data.terms
    (tmp_path / "out/summary.json").unlink()
    resumed = dgm.annotation_patterns(data.left, data.right, genes=genes, out=tmp_path / "out", **options)
    turned = [pd.read_csv(path, sep="\t")[::-1] for path in (data.left, data.right)]
    for other in (resumed, dgm.annotation_patterns(*turned, genes=genes[::-1], client=client, **options)):
        assert list(other) == list(result)
        assert all(other.summary[key] == result.summary[key] for key in ("control", "sweep"))
        pd.testing.assert_frame_equal(other.missing_annotations(), result.missing_annotations())


def test_long_names_are_whole_in_the_plots(write):
    name = "regulation of " + " ".join(f"thing{index}" for index in range(25))
    ontology = write("long.obo", f"[Term]\nid: L:a\nname: {name}\n[Term]\nid: R:a\n")
    result = dgm.annotation_patterns(**{**inputs({"L:a": GENES[:3], "R:a": GENES[:3]}), "ontology": ontology})
    drawing, gene_map = result.plot().children
    labels = drawing.renderers[-1].data_source.data["text"][0], gene_map.left[0].major_label_overrides[1]
    assert [label.replace("\n", " ") for label in labels] == [name, name]


@pytest.mark.parametrize("n_nodes", [5, 70])
def test_heat_maps_of_dense_name_their_nodes(n_nodes):
    plot = dgm.densest_subgraphs(list(itertools.combinations(GENES[:n_nodes], 2))).plot().children[-1]
    for axis in (plot.left[0], plot.below[0]):
        assert sorted(axis.major_label_overrides.values()) == GENES[: min(n_nodes, 60)]


def test_real_immune_genes_are_about_cytokines(data):
    annotations = data / "dense/annotations/human-go.tsv.gz"
    result = dgm.annotation_patterns(
        annotations,
        annotations,
        ontology=data / "dense/ontologies/go-basic-2022-07-01.obo.gz",
        namespaces=("biological_process", "cellular_component"),
        genes=data / "dense/annotations/immune-genes.txt",
        synonyms=data / "match/hgnc.tsv.gz",
        weight="enrichment",
        max_distance=(2, 2),
    )
    first = next(iter(result))
    assert "regulation of cytokine production involved in immune response" in first["left_names"]
    assert dict(zip(first["genes"], first["gene_ids"], strict=True))["STAT3"] == "6774"
