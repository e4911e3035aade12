"""Trait and strata tables, as people save them."""

import csv
import gzip
import io
import random
from contextlib import suppress

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dgm
from dgm.core.errors import quote
from dgm.core.graph import text_array
from dgm.core.notes import Notes
from dgm.io.tables.traits import read_sample_table

NAMES = ["007", "NA", "#12", "José M", "NaN", "s6"]
ROWS = [
    ["sample", "sick", "weight", "site"],
    *map(list, zip(NAMES, "101001", ["1.5", "-2.25", "3", "0.125", "NA", "40.5"], "ABABÇÇ", strict=True)),
]


def text(rows, separator=",", **options):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, **{"lineterminator": "\n", **options}).writerows(rows)
    return buffer.getvalue()


def xlsx(rows):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([float(cell) if "." in cell else cell for cell in row])
    book.save(buffer)
    return buffer.getvalue()


def decimal_commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


FORMS = {
    "plain": text,
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: text(rows, "\t").encode("utf-16"),
    "code page": lambda rows: text(rows).encode("cp1252"),
    "CRLF": lambda rows: text(rows, lineterminator="\r\n"),
    "tabs": lambda rows: text(rows, "\t"),
    "semicolons": lambda rows: text(rows, ";"),
    "spaces": lambda rows: text(rows, " "),
    "decimal commas": lambda rows: text(decimal_commas(rows), ";"),
    "decimal commas, tabs": lambda rows: text(decimal_commas(rows), "\t"),
    "quoted": lambda rows: text(rows, quoting=csv.QUOTE_ALL),
    "empty first header": lambda rows: text([["", *rows[0][1:]], *rows[1:]]),
    "missing first header": lambda rows: text([rows[0][1:], *rows[1:]], " ", quoting=csv.QUOTE_ALL),
    "row numbers": lambda rows: text([[str(i or ""), *row] for i, row in enumerate(rows)]),
    "upper case": lambda rows: text([[rows[0][0].upper(), *rows[0][1:]], *rows[1:]]),
    "padding": lambda rows: text([[f" {cell}  " for cell in row] for row in rows]),
    "empty rows": lambda rows: text([[], *rows[:3], [""] * len(rows[0]), [], *rows[3:], []]),
    "empty columns": lambda rows: text([[*row, "", ""] for row in rows]),
    "comments": lambda rows: "# by hand\n" + text(rows[:3]) + "# second batch\n" + text(rows[3:]),
    "title": lambda rows: "Table S1 of the study\n\n" + text(rows),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "xlsx": xlsx,
    "xlsx with a title": lambda rows: xlsx([["Table S1"], [], *rows]),
}


def damaged(content, seed):
    """The content cut short, or with a few bytes changed, removed or repeated."""
    rng, content = random.Random(seed), bytearray(content if isinstance(content, bytes) else content.encode())
    if seed % 3 == 0:
        return bytes(content[: rng.randrange(len(content))])
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content))
        other = rng.choice([b"", bytes([rng.randrange(256)]), content[at : at + 9] * 2, *b', " \n \t ; #'.split(b" ")])
        content[at : at + rng.randint(0, 3)] = other
    return bytes(content)


def read(source, samples=NAMES, other_names=None):
    return read_sample_table(source, "phenotype", Notes(quiet=True), samples, "the data", other_names)


def numbers(source, samples, trait="y"):
    table = read(source, samples)
    return table.numbers(table.trait_column(trait))


@pytest.mark.parametrize("form", FORMS)
def test_messy_forms_give_the_clean_result(write, form):
    table = read(write("traits.txt", FORMS[form](ROWS)))
    assert table.binary(table.trait_column("SICK"), None) == ({row[0]: row[1] == "1" for row in ROWS[1:]}, "1")
    assert table.numbers(table.trait_column("Weight")) == {row[0]: float(row[2]) for row in ROWS[1:] if row[2] != "NA"}
    assert table.labels(table.trait_column("site")) == {row[0]: row[3] for row in ROWS[1:]}


@pytest.mark.parametrize("pair", ["1 0", "1.0 0.0", "TRUE FALSE", "T F", "Yes no", "y n", "R S", "Case Control"])
@pytest.mark.parametrize("header", ["", "sample,t\n"])
def test_binary_spellings_and_missing_values(write, pair, header):
    case, control = pair.split()
    values = [control, case, case.lower(), "", "NA", "n/a", "NaN", "#N/A", ".", "-", "?", "null", control]
    names = [f"s{i}" for i in range(len(values))]
    table = read(write("t.csv", header + text(zip(names, values, strict=True))), names)
    assert table.binary(table.trait_column(None), None) == ({"s0": False, "s1": True, "s2": True, "s12": False}, case)


@pytest.mark.parametrize("values", ["1 2 1", "ill well ill", "R S I"])
def test_other_values_ask_for_the_case(values):
    first = values.split()[0]
    table = read(dict(zip("abc", values.split(), strict=True)), list("abc"))
    with pytest.raises(dgm.InputError, match="--case VALUE"):
        table.binary(1, None)
    assert table.binary(1, first) == (dict(zip("abc", (v == first for v in values.split()), strict=True)), first)


HINTS = [
    ("Ab{}", "ab{}", "letter case"),
    ("ab{}.fasta", "ab{}", "file ending"),
    ("00{}", "{}", "leading zeros"),
    ("X{}", "{}", "X prefix"),
    ("a\xa0{}", "a {}", "no-break"),
    ("a.{}", "a-{}", "dots"),
]


@pytest.mark.parametrize(("theirs", "ours", "cause"), HINTS)
def test_mismatches_name_both_sides_and_the_cause(write, theirs, ours, cause):
    path = write("t.csv", "sample,y\n" + "".join(f"{ours.format(i)},{i}.5\n" for i in range(1, 6)))
    with pytest.raises(dgm.InputError, match=cause) as error:
        read(path, [theirs.format(i) for i in range(1, 6)])
    assert all(quote(side.format(1)) in str(error.value) for side in (theirs, ours))


def test_transposed_tables_are_recognised(write):
    with pytest.raises(dgm.InputError, match=r"t\.csv is transposed"):
        read(write("t.csv", "sample,a,b,c\ny,1,0,1\n"), list("abc"))
    with pytest.raises(dgm.InputError, match="the data is transposed"):
        read(write("t.csv", "sample,y\na,1\nb,0\n"), ["g1", "g2"], text_array("ab"))


def test_partial_overlap_and_duplicates(write):
    table = read(write("t.csv", "sample,y\na,1\nb,2\nb,2\nc,NA\nD,4\ne,5\n"), list("abcd"))
    assert table.shared(list("abcd"), "the data", table.numbers(1)) == ["a", "b"]
    assert table.notes.dropped == {"repeated_samples": 1, "samples_without_phenotype": 2, "samples_without_data": 2}
    assert "letter case" in " ".join(table.notes.warnings)
    with pytest.raises(dgm.InputError, match="line 4: duplicate sample 'a' contradicts line 2"):
        numbers(write("t.csv", "sample,y\na,1\nb,2\na,3\n"), list("ab"))


def test_strata_spelled_in_two_ways():
    table = read({"a": "Süd", "b": "Su\u0308d", "c": "North", "d": "NORTH"}, list("abcd"))
    assert set(table.labels(1).values()) == {"Süd", "North", "NORTH"}
    assert "'North' and 'NORTH' count as different groups" in table.notes.warnings[0]


IDS = np.random.default_rng(0).permutation(np.arange(1, 41))
SAMPLES, EXPECTED = list(map(str, range(1, 41))), {str(i): i / 2 for i in range(1, 41)}


@pytest.mark.parametrize("header", ["sample", "Mice"])
@pytest.mark.parametrize("first", ["", "X", "id"])
def test_row_numbers_yield_to_a_sample_column(write, header, first):
    frame = pd.DataFrame({header: IDS, "y": IDS / 2}, pd.RangeIndex(1, 41, name=first or None))
    for source in (frame, write("t.csv", frame.to_csv())):
        if (first, header) == ("id", "Mice"):
            with pytest.raises(dgm.InputError, match="disagree"):
                read(source, SAMPLES)
        else:
            assert numbers(source, SAMPLES) == EXPECTED


def test_row_numbers_against_a_column_of_unknown_meaning(write):
    frame = pd.DataFrame({"tag": IDS, "y": IDS / 2}, range(1, 41))
    for samples in (SAMPLES, SAMPLES[:30]):
        with pytest.raises(dgm.InputError, match="disagree"):
            read(write("t.csv", frame.to_csv()), samples)
    assert numbers(frame.assign(tag=IDS + 5), [str(i + 5) for i in IDS])["6"] == 0.5


def test_numbers_that_match_by_accident_are_not_names():
    for frame in (
        pd.DataFrame({"sample": [f"s{i}" for i in IDS], "y": IDS / 2}, range(1, 41)),
        pd.DataFrame({"sample": [f"{i:03}" for i in IDS], "rank": IDS[::-1], "y": IDS / 2}),
    ):
        with pytest.raises(dgm.InputError, match="No shared sample names"):
            read(frame, SAMPLES)


def test_an_unnamed_integer_index_names_the_samples(tmp_path):
    frame = pd.DataFrame({"age": 20 + IDS // 2, "sex": list("FM") * 20, "y": np.arange(1, 41) / 2}, range(1, 41))
    frame.to_parquet(tmp_path / "t.parquet")
    for source in (frame, frame[["y", "age"]], frame.iloc[IDS - 1, 1:], tmp_path / "t.parquet"):
        assert numbers(source, SAMPLES) == EXPECTED


@pytest.mark.parametrize("form", ["plain", "quoted", "decimal commas", "row numbers", "UTF-16", "gzip", "xlsx"])
def test_damage_gives_a_result_or_an_input_error(write, form):
    content = FORMS[form](ROWS)
    for seed in range(60):
        with suppress(dgm.InputError):
            table = read(write("t", damaged(content, seed)))
            table.binary(table.trait_column("sick"), None)
            table.shared(NAMES, "the data", table.numbers(table.trait_column("weight")))


@pytest.mark.parametrize(
    ("path", "separator", "header", "name", "column"),
    [
        ("correlated/formats/ClinicalTraits.csv", ",", 0, 1, 10),
        ("significant/formats/scoary/Tetracycline_resistance.csv", ",", 0, 0, 1),
        ("significant/formats/pyseer/example.pheno", r"\s+", 0, 0, 1),
        ("significant/formats/pyseer/subset.pheno", r"\s+", 0, 0, 2),
        ("significant/formats/pyseer/covariates.txt", r"\s+", 0, 0, 1),
        ("significant/formats/pyseer/lineage_clusters.txt", r"\s+", None, 0, 1),
    ],
)
def test_real_files_agree_with_pandas(data, path, separator, header, name, column):
    frame = pd.read_csv(data / path, sep=separator, header=header, dtype=str)
    expected = frame.iloc[:, [name, column]].dropna()
    table = read(data / path, frame.iloc[:, name].tolist())
    assert (len(table.table), table.name_column) == (len(frame), name)
    assert table.labels(column) == dict(expected.to_numpy().tolist())
