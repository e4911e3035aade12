"""Fits that span missing edges, from graphs, correlation matrices and expression tables; and their report."""

import html
import re
from itertools import product
from string import ascii_letters

import numpy as np
import pandas as pd
import pytest
from bokeh.models import CustomJSTickFormatter

import dgm
from dgm.cliques import output
from dgm.cliques.algorithms import rotation
from dgm.cliques.algorithms.spanning import spanning_fit
from dgm.cliques.expression import correlations
from dgm.cliques.simulate import PlantedCliques
from tests.cliques.corpora import expression

VALUES, MODULES = expression(150, 3, 300, noise=0.7, seed=1)
ROWS, COLUMNS = "samples-in-rows", "samples-in-columns"


def fit(graph, k=3, **options):
    return dgm.clique_decomposition(graph, k=k, fit=True, **{"threads": 1, "report": False, **options})


def members(result):
    return sorted(row["nodes"] for row in result)


@pytest.mark.parametrize("seed", range(6))
def test_one_clique_is_the_best_of_all_subsets(seed):
    matrix = np.triu(np.random.default_rng(seed).normal(0.2, 1, (9, 9)), 1)
    matrix += matrix.T
    subsets = [np.array(each) for each in product((0, 1), repeat=9) if sum(each) > 1]
    best = max(max(each @ matrix @ each, 0) ** 2 / (each.sum() * (each.sum() - 1)) for each in subsets)
    assert spanning_fit(matrix, 1, seed, int)[0].explained == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_no_single_move_improves_a_fit(seed):
    matrix = np.triu(np.random.default_rng(seed).normal(0.3, 1, (14, 14)), 1)
    found = spanning_fit(matrix + matrix.T, 4, seed, int)[0]

    def error(membership):
        return 2 * np.square(np.triu(matrix - membership.T * found.weights @ membership, 1)).sum()

    assert 2 * np.square(matrix).sum() - error(found.membership) == pytest.approx(found.explained)
    for flip in np.eye(found.membership.size).reshape(-1, *found.membership.shape):
        assert error(np.abs(found.membership - flip)) >= error(found.membership) - 1e-6


def test_a_missing_edge_counts_as_zero(tmp_path):
    edges = PlantedCliques([set("abcde")], [1]).edges()[1:]
    result = fit(edges, 1, span_missing=True, out=tmp_path)
    (row,) = result
    assert (row["nodes"], row["weight"], row["density"]) == (list("abcde"), pytest.approx(0.9), 0.9)
    assert result.residuals().iloc[0].tolist() == ["a", "b", 0, pytest.approx(0.9), pytest.approx(-0.9)]
    totals = result.summary["residuals"]
    assert (totals["explained"], totals["rmse"], totals["spanned_pairs"]) == pytest.approx((0.9, 0.3, 1))
    assert (result.summary["answer"], dgm.verify_decomposition(edges, tmp_path)) == ("unknown", False)
    strict = fit(edges, 1)
    assert (len(members(strict)[0]), "--span-missing" in strict.summary["message"]) == (4, True)


def test_a_perfect_spanning_fit_is_a_decomposition():
    edges = PlantedCliques([set("abcde"), set("defg")], [1, 2]).edges()
    result = fit(edges, 2, span_missing=True)
    assert (result.summary["answer"], dgm.verify_decomposition(edges, result)) == ("yes", True)


@pytest.mark.parametrize("edges", [[("a", "b", -1), ("b", "c", -2)], np.zeros((3, 3))])
def test_no_positive_weight_gives_no_clique(edges, tmp_path):
    result = fit(edges, span_missing=True, out=tmp_path, report=True)
    assert (len(result), result.summary["warnings"]) == (0, [])
    assert "no positive weight" in result.summary["message"]


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_the_weights_does_not_matter(unit):
    totals = fit(PlantedCliques([set("abcde")], [unit]).edges()[1:], 1, span_missing=True).summary["residuals"]
    assert (totals["explained"], totals["rmse"] / unit) == pytest.approx((0.9, 0.3))


def test_every_way_in_finds_the_modules(write):
    expected = sorted(map(sorted, MODULES))
    shuffled = VALUES.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    first = fit(VALUES, expression=ROWS)
    assert (members(first), first.summary["parameters"]["span_missing"]) == (expected, True)
    assert list(fit(shuffled.T, expression=COLUMNS)) == list(first)
    assert list(fit(write("x.tsv", shuffled.reset_index().to_csv(sep="\t")), expression=ROWS)) == list(first)
    from_matrix = fit(write("r.csv", VALUES.corr().to_csv()))
    assert [row["weight"] for row in from_matrix] == pytest.approx([row["weight"] for row in first])
    assert members(from_matrix) == members(fit(VALUES, expression=ROWS, threshold=0.3)) == expected


@pytest.mark.parametrize("threshold", [0.3, None])
def test_a_small_module_is_not_traded_for_a_second_clique_on_a_large_one(threshold):
    values, modules = expression(300, 8, 200, seed=1)
    found = [set(row["nodes"]) for row in fit(values, 8, expression=ROWS, threshold=threshold)]
    indices = [max(len(module & other) / len(module | other) for other in found) for module in modules]
    assert (min(indices) > 0.6, np.mean(indices) > 0.9) == (True, True)


def test_a_nearly_perfect_fit_is_not_traded_for_the_factors():
    planted = PlantedCliques([set(ascii_letters[:40]), set(ascii_letters[:10]), set(ascii_letters[30:])], [10, 1, 5])
    assert members(fit(planted.edges(noise=0.001), span_missing=True)) == sorted(map(sorted, planted.cliques))


def test_large_matrices_get_the_same_factor(monkeypatch):
    matrix = VALUES.corr().to_numpy()
    dense = rotation.leading_factor(matrix, 3)
    monkeypatch.setattr(rotation, "_MOST_REDUCED", 0)
    iterated = rotation.leading_factor(matrix, 3)
    np.testing.assert_allclose(iterated @ iterated.T, dense @ dense.T, atol=1e-8)


def test_of_very_many_pairs_the_worst_residuals_are_kept(monkeypatch):
    whole = fit(VALUES, expression=ROWS)
    monkeypatch.setattr(output, "_MOST_RESIDUALS", 50)
    with pytest.warns(dgm.DgmWarning, match="fit worst"):
        cut = fit(VALUES, expression=ROWS)
    assert sorted(cut.residuals().residual.abs()) == sorted(whole.residuals().residual.abs())[-50:]
    assert cut.summary["residuals"] == whole.summary["residuals"]


def test_anndata_is_read_like_its_table():
    data = pytest.importorskip("anndata").AnnData(VALUES.iloc[::-1, ::-1])
    assert list(fit(data, expression=ROWS)) == list(fit(VALUES, expression=ROWS))
    with pytest.raises(dgm.InputError, match="samples in rows"):
        fit(data, expression=COLUMNS)


def test_expression_values_taken_for_a_graph_point_to_the_option(command, write):
    command("cliques", write("x.csv", VALUES.iloc[:6, :9].to_csv()), "--fit", "-k", "2").refused("--expression")


def test_a_cluster_gives_the_same_fit(client):
    assert list(fit(VALUES, expression=ROWS, client=client, threads=None)) == list(fit(VALUES, expression=ROWS))


def test_absolute_joins_genes_that_move_against_each_other():
    flipped = VALUES * np.where(np.arange(VALUES.shape[1]) % 2, -1, 1)
    assert members(fit(flipped, expression=ROWS, absolute=True, threshold=0.3)) == sorted(map(sorted, MODULES))
    assert members(fit(flipped, expression=ROWS, threshold=0.3)) != sorted(map(sorted, MODULES))


def test_a_limit_ends_the_spanning_fit():
    summary = fit(VALUES, expression=ROWS, budget=1).summary
    assert (summary["k"], summary["complete"], "ended early" in summary["message"]) == (1, False, True)


def test_correlations_with_missing_values_agree_with_pandas():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((25, 14)) < 0.4, np.nan, 1e6 + rng.normal(size=(25, 14)))
    expected = pd.DataFrame(values.T).corr(min_periods=4).to_numpy()
    assert np.isnan(expected).any()
    np.testing.assert_allclose(correlations(values), expected, atol=1e-8)


def test_annotations_and_useless_genes_are_left_out_and_counted(write):
    table = VALUES.T.rename_axis("Geneid")
    table.loc["flat"], table.loc["__no_feature"] = 1.0, 9 * table.iloc[0]
    for place, (name, value) in enumerate({"LinkNo": 77, "Chr": "X", "Start": 10**7, "Length": 900}.items()):
        table.insert(place, name, value)
    with pytest.warns(dgm.DgmWarning):
        result = fit(write("x.csv", table.to_csv()), expression=COLUMNS, most_variable=60)
    dropped = {"annotation_columns": 4, "summary_rows": 1, "uninformative_genes": 1, "less_variable_genes": 90}
    assert result.summary["dropped"] == dropped
    assert members(result) == sorted(map(sorted, MODULES))


@pytest.mark.parametrize(
    "front",
    [
        {"#chr": "chr1", "start": 100, "end": 200, "gene_id": None},
        {"#Chr": 1, "start": 100, "end": 200, "pid": None, "gid": "group", "strand": "+"},
        {"chrom": "chr1", "chromStart": 100, "chromEnd": 200, "name": None},
        {"chromosome": "chr1", "gene": None},
    ],
)
@pytest.mark.parametrize("as_file", [True, False])
def test_the_genes_of_a_bed_matrix_are_named_after_its_coordinates(write, front, as_file):
    values = VALUES.T.round(3)
    names = {header: values.index if cell is None else cell for header, cell in front.items()}
    table = pd.concat([pd.DataFrame(names, values.index), values], axis=1).reset_index(drop=True)
    source = write("x.bed", table.to_csv(sep="\t", index=False)) if as_file else table
    result = fit(source, expression=COLUMNS)
    assert list(result) == list(fit(values, expression=COLUMNS))
    assert result.summary["dropped"] == {"annotation_columns": len(front) - 1}


def test_single_precision_values_are_read_as_they_print():
    rounded = VALUES.round(3)
    assert list(fit(rounded.astype("float32"), expression=ROWS)) == list(fit(rounded, expression=ROWS))


def test_a_total_is_pointed_out():
    with pytest.warns(dgm.DgmWarning, match="'Total' as data"):
        fit(pd.concat([VALUES[:20], VALUES[:20].sum().to_frame("Total").T]), expression=ROWS)


@pytest.mark.parametrize(
    ("text", "layout", "phrase"),
    [
        ("gene,a,b,c,d\nx,1,2,3,4\ny,2,1,5,3\n", ROWS, "samples-in-columns"),
        ("sample,a,b\nx,1,2\ny,2,1\n", ROWS, "2 samples"),
        ("gene,a,b,c,d\nx,1,2,3,4\nx,2,1,5,3\n", COLUMNS, "duplicate gene"),
        ("gene,a,b,c,d\nx,1,2,3,4\ny,2,1,5,inf\n", COLUMNS, "line 3"),
        ("gene,a,b,c,d\nx,1,2,3,4\ny,2,1,5,low\nz,1,1,2,3\n", COLUMNS, "not a number"),
        ("gene,a,b,c,d,e\nx,1,2,3,4,(1)\ny,2,1,5,3,(2)\n", COLUMNS, "not a number"),
        ("gene,a,b,c,d\nx,1,2,3,4\ny,2,2,2,2\n", COLUMNS, "fewer than two genes"),
        ("a,b,c\n1.5,2,3\n2.5,1,2\n3.1,2,2\n0.2,5,1\n", ROWS, "holds values"),
        ("chr\tstart\tend\ta\tb\tc\td\nchr1\t1\t9\t1\t2\t3\t4\nchr2\t1\t9\t2\t1\t5\t3\n", COLUMNS, "no names"),
        ("chr\tstart\tend\tgene\ta\tb\nchr1\t1\t9\tx\t3\t4\nchr2\t1\t9\ty\t5\t3\n", ROWS, "samples-in-columns"),
    ],
)
def test_bad_expression_tables(command, write, text, layout, phrase):
    command("cliques", write("x.csv", text), "--fit", "-k", "2", "--expression", layout).refused(phrase)


@pytest.mark.parametrize("options", [{"span_missing": True}, {"expression": ROWS}, {"most_variable": 5}])
def test_options_of_the_fit_are_refused_without_it(options):
    with pytest.raises(dgm.InputError, match="needs"):
        dgm.clique_decomposition([("a", "b", 1)], **options)


def test_the_report_names_every_member_and_no_other_gene(tmp_path):
    big = {f"<b>gene {number}" for number in range(70)}
    edges = PlantedCliques([big, set("abcdef"), {"stray", "lost"}], [2, 3, 0.01]).edges()
    result = fit(edges, 2, span_missing=True, out=tmp_path, report=True)
    page = (tmp_path / "report.html").read_text()
    visible = page[: page.index("<script")]
    assert (set(re.findall(r"<b>gene \d+", html.unescape(visible))), "<b>gene" in page) == (big, False)
    assert "Left out: 2 nodes in no clique" in visible
    axes = [set(each.args["names"]) for each in result.plot().select({"type": CustomJSTickFormatter})]
    assert axes.count(big | set("abcdef")) == 5
    assert not any("stray" in names for names in axes)
