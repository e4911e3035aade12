"""Reports in a real browser with no network, and users' text in every output."""

import csv
import html
import os
import re
import subprocess

import networkx as nx
import pyarrow as pa
import pytest

import dgm
from dgm.io.export import to_tsv
from tests.conftest import require_tool
from tests.examples import AWKWARD_NAMES, EXAMPLES


def browse(page, tmp_path):
    """The page as Chromium has it once its scripts have run, and the console's errors and warnings."""
    options = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    words = [
        require_tool("chromium", "chromium-browser", "google-chrome"),
        *options.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    words += [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--enable-logging=stderr",
        "--virtual-time-budget=10000",
        "--dump-dom",
    ]
    words += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run([*words, page.as_uri()], capture_output=True, text=True, timeout=120, check=True)
    return done.stdout, [
        line for line in done.stderr.splitlines() if ":CONSOLE" in line and "setting log level" not in line
    ]


def test_the_browser_check_sees_a_planted_error(write, tmp_path):
    assert browse(write("broken.html", "<script>undefined.x</script>"), tmp_path)[1]


@pytest.mark.parametrize("method", EXAMPLES)
def test_report_draws_offline_and_names_stay_text(method, tmp_path):
    result = EXAMPLES[method](AWKWARD_NAMES, out=tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert not re.search(
        r"<(script|link|img)[^>]*(src|href)=\"(?!data:)", re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL)
    )
    dom, console = browse(tmp_path / "out/report.html", tmp_path)
    assert console == []
    assert dom.count('class="bk-Figure"') == page.count('<div id="figure-') > 0
    assert "<script>console" not in page + result._repr_html_()

    listed = {name for row in result for name in row["nodes"]}
    assert set(AWKWARD_NAMES[:2]) <= listed
    assert set(AWKWARD_NAMES[:2]) <= {
        data.get("name", node) for node, data in nx.read_graphml(tmp_path / "out/subgraphs.graphml").nodes(data=True)
    }
    for sheet in (tmp_path / "out").glob("*.tsv"):
        with sheet.open(newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter="\t") for cell in row]
        assert not [cell for cell in cells if re.match(r"[=+@]|-[^\d.]", cell)]


def test_notebook_plots_draw_offline(tmp_path, write):
    result = EXAMPLES["significant"](out=tmp_path / "out")
    layout = dgm.load(tmp_path / "out").plot()
    frame = html.unescape(re.search('srcdoc="([^"]*)"', layout._repr_html_())[1])
    dom, console = browse(write("frame.html", frame), tmp_path)
    assert (console, 'class="bk-Column"' in dom) == ([], True)
    assert len(layout.children) == (tmp_path / "out/report.html").read_text().count('<div id="figure-')
    assert result.summary["message"] in html.unescape(result._repr_html_())


def test_names_with_semicolons_stay_distinct():
    table = pa.table({"nodes": [["x"], ["SM 34:1;O2", "5% a"], None, ["a%3Bb", "a;b"]]})[1:]
    assert to_tsv(table).decode().splitlines()[1:] == ["SM 34:1%3BO2;5% a", "", "a%253Bb;a%3Bb"]


def test_spreadsheet_cells():
    table = pa.table({"nodes": [["=1+1", "@a"], ['b"\tc'], ["x" * 20_000] * 3], "rho": [-0.5, None, float("-inf")]})
    rows = list(csv.reader(to_tsv(table).decode().splitlines(), delimiter="\t"))
    assert rows[1:3] == [["'=1+1;'@a", "-0.5"], ['b"\tc', ""]]
    assert len(rows[3][0]) < 32_767
    assert "cut" in rows[3][0]
