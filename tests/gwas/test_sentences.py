"""Every count that is printed, worked out again from the input."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import dgm
from tests.gwas import cohorts


@pytest.fixture(scope="module")
def cohort():
    """Any of eight neighbours raises both traits, and so does `single`, which `twin` and `partner` travel with."""
    rng = np.random.default_rng(5)
    lineage, neutral = cohorts.lineages(400, rng)
    owner = rng.choice(30, 400, p=[0.1, *[0.025] * 7, *[0.725 / 22] * 22])
    versions = pd.DataFrame([owner == version for version in range(8)], columns=lineage.index).rename(
        "version{}".format
    )
    single = rng.random(400) < 0.2
    inside = single & (rng.random(400) < 0.3)
    others = {"single": single, "inside": inside, "twin": single, "partner": single ^ (rng.random(400) < 0.04)}
    others = pd.DataFrame(others, lineage.index).T
    pieces = [versions, others[:2], others[2:3], others[3:]]
    presence = pd.concat([table for place, piece in enumerate(pieces) for table in (neutral[place::4], piece)])
    liability = 7 * versions.any() + 6 * single + rng.logistic(size=400)
    traits = pd.DataFrame({"resistant": (liability > 3.5) * 1.0, "grade": np.digitize(liability, [-1, 1, 5, 7]) * 1.0})
    traits = traits.mask(rng.random(traits.shape) < 0.08)
    return presence, traits, cohorts.kinship_of(lineage)


def checked_counts(lines, presence, traits, loci):
    """Check each line, and return what each kind of phrase named."""
    named = {"any": set(), "one": set(), "member": set(), "same": set()}
    for line in lines:
        if not line.startswith(" "):
            name = line.partition(":")[0]
            values = traits[name].dropna() if name in traits else None
            continue
        line = line.strip().removeprefix("Candidate, with no error control: ")
        found = re.match(r"(\w+)(?: and (\d+) more)?: (.*) (raises|lowers) it, (in .*?)(?:\. |, p = )", line)
        if not found:
            assert not re.search(r" in \d", line), line
            continue
        nodes = [found[1]]
        if found[2]:
            (nodes,) = [nodes for nodes in loci[loci.trait == name].nodes if found[1] in nodes]
            assert re.fullmatch(f"having any of {len(nodes)} (variant|gene|node)s", found[3])
            assert int(found[2]) == len(nodes) - 1
        named["any" if found[2] else "one"].add(found[1])
        has = presence.loc[nodes, values.index].any()
        assert (values[has].mean() > values[~has].mean()) == (found[4] == "raises")
        if name == "resistant":
            cases, controls = has[values == 1], has[values == 0]
            assert (
                found[5] == f"in {cases.sum()} of {len(cases)} cases and {controls.sum()} of {len(controls)} controls"
            )
        else:
            medians = [values[side].quantile(0.5, "lower") for side in (has, ~has)]
            assert found[5] == f"in {has.sum()} samples with a median of {medians[0]:g}, against {medians[1]:g}"
        members = re.findall(r"(\w+) (?:is )?in (\d+)(?: cases?)?(?: and (\d+))?", line.partition("Alone, ")[2])
        assert len(members) == (min(len(nodes), 15) if found[2] else 0)
        for member, *counts in members:
            own = values[presence.loc[member, values.index]]
            assert counts == ([f"{(own == 1).sum()}", f"{(own == 0).sum()}"] if counts[1] else [f"{len(own)}", ""])
            named["member"].add(member)
        if alike := re.search(r"With the same carriers: (.*?)\.", line):
            for other in alike[1].split("; "):
                assert presence.loc[other, values.index].equals(has)
                named["same"].add(other)
    return named


def test_each_count_is_that_of_what_its_sentence_names(cohort, write, tmp_path):
    presence, traits, kinship = cohort
    vcf = write("calls.vcf", cohorts.vcf_text(presence))
    result = dgm.gwas(vcf, traits, trait=list(traits), kinship=kinship, max_nodes=10, out=tmp_path / "out")
    lines = result.summary["message"].split("\n")
    named = checked_counts(lines, presence, traits, result.loci())
    assert named["any"] == {"version0"}
    assert named["member"] >= {f"version{number}" for number in range(8)}
    assert len(named["same"]) == 1
    assert named["one"] | named["same"] == {"single", "twin", "partner"}
    page = html.unescape((tmp_path / "out/report.html").read_text())
    assert all(line in page for line in lines[:-1])


def test_a_second_cause_within_one_locus_is_told_with_its_own_counts(cohort, tmp_path):
    presence, traits, kinship = cohort
    presence = presence.drop(presence.index[presence.index.str.startswith("version")][1:]).drop(["inside", "twin"])
    options = {"presence": presence, "trait": "resistant", "kinship": kinship, "max_nodes": 1, "out": tmp_path}
    result = dgm.gwas([("single", "neutral0"), ("neutral0", "version0")], traits, **options)
    assert result.loci().query("is_lead").leads.tolist() == [[1, 2]]
    lines = result.summary["message"].split("\n")
    assert checked_counts(lines, presence, traits, result.loci())["one"] == {"single", "version0", "partner"}
    assert lines[0] == "resistant: single; version0; and linked to them: partner (2 loci, 2 independent signals)."
    signals = pd.read_parquet(tmp_path / "signals.parquet")
    assert signals[["locus", "signal", "best_node"]].to_numpy().tolist() == [[1, 1, "single"], [1, 2, "version0"]]
    assert all(line in html.unescape((tmp_path / "report.html").read_text()) for line in lines[:-1])


@pytest.mark.parametrize(("is_annotated", "phrase"), [(True, "the gene's presence"), (False, "its presence")])
def test_a_table_of_genes_speaks_of_presence_and_asks_for_a_tree(cohort, write, is_annotated, phrase):
    presence, traits, _ = cohort
    presence = presence.rename({"single": "group_12"}).drop("twin")
    table = presence
    if is_annotated:
        products = pd.Series("beta-lactamase", presence.index)
        front = pd.DataFrame({"Non-unique Gene name": "", "Annotation": products})
        table = write("genes.csv", front.join(presence.replace({True: "tag", False: ""})).to_csv(index_label="Gene"))
    with pytest.warns(dgm.DgmWarning, match="Give a --tree"):
        result = dgm.gwas(None, traits, presence=table, trait="resistant")
    name = "beta-lactamase (group_12)" if is_annotated else "group_12"
    assert f"  {name}: {phrase} raises it" in result.summary["message"]
    lines = result.summary["message"].replace(name, "group_12").split("\n")
    assert "group_12" in checked_counts(lines, presence, traits, result.loci())["one"]
