import base64
import csv
import io
from html.parser import HTMLParser
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from speechkit.reports.plots.results import plot_section
from speechkit.reports.tables import format_sections, group_into_sections
from speechkit.scoring.results import PublishedRow, ResultRow, format_rows, read_rows

HEADER = "corpus\texperiment\tsystem\tcondition\tmetric\tvalue\tlow\thigh\tcount\n"
ROW = "an4\ttest\tmono\tall\twer\t15.5\t12\t18\t773\n"


class Page(HTMLParser):
    def __init__(self, name):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(Path(name).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def figures(monkeypatch):
    """Each figure that is saved."""
    saved, save = [], Figure.savefig

    def spy(figure, *arguments, **options):
        saved.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", spy)
    return saved


def test_a_folder_of_rows_becomes_a_table_a_file_and_a_page(tools):
    Path("ref").write_text("u1 A B\nu2 C D\n")
    Path("hyp").write_text("u1 A\nu2 C D\n")
    Path("rows").mkdir()
    score = ["compute-wer", "--corpus=an4", "--write-results"]
    tools(*score, "rows/2.tsv", "--system=tri", "--compare=hyp", "--write-comparison=pair.tsv", "ref", "ref")
    tools(*score, "rows/1.tsv", "--system=mono", "ref", "hyp")
    Path("kaldi.tsv").write_text(
        "corpus\texperiment\tsystem\tcondition\tmetric\tvalue\tsource\nan4\ttest\tmono\tall\twer\t15.1\tKaldi\n"
    )
    options = ["--published=kaldi.tsv", "--comparisons=pair.tsv", "--write-results=results.tsv"]
    printed = tools("make-report", *options, "rows", "report.html").out
    assert (
        "system  WER (%)   95% interval  words  Kaldi\n"
        "mono      25.00  0.00 to 50.00      4   15.1\n"
        "tri        0.00   0.00 to 0.00      4\n"
    ) in printed
    assert "SYNTHETIC" not in printed
    assert Path("results.tsv").read_text() == (
        HEADER + "an4\ttest\tmono\tall\twer\t25\t0\t50\t4\nan4\ttest\ttri\tall\twer\t0\t0\t0\t4\n"
    )
    page = Page("report.html")
    assert {"25.00", "Kaldi", "15.1", "-25.00"} <= set(page.texts)
    (image,) = Path().glob("*.png")
    assert page.links == ["data:image/png;base64," + base64.b64encode(image.read_bytes()).decode()]


def test_synthetic_results_are_marked_everywhere(tools, figures):
    Path("results.tsv").write_text(HEADER + ROW.replace("an4", "synthetic") + ROW)
    assert tools("make-report", "results.tsv", "report.html").out.count("SYNTHETIC DATA") == 1
    assert "".join(Page("report.html").texts).count("SYNTHETIC DATA") == 1
    assert ["SYNTHETIC DATA" in figure.get_suptitle() for figure in figures] == [True, False]


def test_numeric_conditions_make_lines_and_the_rest_bars(figures):
    values = {"10dB": 5.0, "-6dB": 40.0, "0dB": 20.0, "clean": 2.0}
    rows = [ResultRow("c", "e", "_s", condition, "wer", v, v - 1, v + 2) for condition, v in values.items()]
    foreign = PublishedRow("other", "e", "_s", "0dB", "wer", 99.0, source="A paper")
    (section,) = group_into_sections(rows, [foreign])
    assert [plot.kind for plot in plot_section(section)] == ["lines", "bars"]
    lines, bars = (figure.axes[0] for figure in figures)
    curve, *whiskers = (line.get_xydata().tolist() for line in lines.lines)
    assert curve == [[-6, 40], [0, 20], [10, 5]]
    assert whiskers == [[[x, y - 1], [x, y + 2]] for x, y in curve]
    assert [text.get_text() for text in lines.get_legend().get_texts()] == ["_s"]
    assert [bar.get_width() for bar in bars.patches] == [2]
    assert "_s (A paper, on other)" in format_sections([section])


def test_no_published_figure_is_lost():
    ours = ResultRow("c", "test", "s", "all", "wer", 1.0)
    theirs = [
        PublishedRow("c", "test", "their system", "all", "wer", 22.5, source="A"),
        PublishedRow("c", "speed", "s", "all", "seconds", 33.5, source="B"),
    ]
    assert {"22.5", "33.5"} <= set(format_sections(group_into_sections([ours], theirs)).split())


def test_a_users_text_stays_text(tools):
    nasty = ['<script>alert("x")</script>', r"$\frac$ & '", "=1+1", "../../up", "\x1b[2J"]
    rows = [ResultRow(name, name, name, name, name, 1.0) for name in nasty]
    Path("results.tsv").write_text(format_rows(ResultRow, rows))
    assert "\x1b" not in tools("make-report", "--title", nasty[0], "results.tsv", "report.html").out
    page = Page("report.html")
    assert "script" not in page.tags
    assert set(nasty[:4]) <= set(page.texts)
    assert len(list(Path().glob("report-*.png"))) == len(nasty)


@given(st.text("ab1 \t\n\"'=+-@#,;", min_size=1).filter(str.strip))
def test_any_label_survives_the_file_and_is_no_formula(tmp_path, label):
    text = format_rows(ResultRow, [ResultRow(label, label, label, label, "wer", 1.5)])
    _, cells = csv.reader(io.StringIO(text), delimiter="\t")
    assert text.count("\t") == 16
    assert not cells[0].startswith(("=", "@", "+a", "-a"))
    (tmp_path / "r.tsv").write_text(text)
    assert read_rows(ResultRow, tmp_path / "r.tsv") == [ResultRow(*[" ".join(label.split())] * 4, "wer", 1.5)]


@pytest.mark.parametrize(
    "content",
    [
        HEADER + ROW + HEADER + ROW,
        (HEADER + ROW).replace("\t", ",").replace("\n", "\r\n"),
        "\ufeff" + HEADER.title() + "\t\t\t\n" + ROW,
        "note\t" + HEADER + "hello\t" + ROW,
        "Results of Monday\n\n" + HEADER + ROW,
    ],
)
def test_tables_saved_in_other_ways_read_the_same(tmp_path, content):
    (tmp_path / "r.tsv").write_text(content, encoding="utf-8")
    assert read_rows(ResultRow, tmp_path / "r.tsv") == [
        ResultRow("an4", "test", "mono", "all", "wer", 15.5, 12, 18, 773)
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER, "holds no results"),
        (ROW, "line 1: no column is headed"),
        (HEADER + ROW.replace("15.5", "15,5"), "line 2: value is `15,5`"),
        (HEADER + ROW.replace("15.5", "inf"), "line 2: value is `inf`"),
        (HEADER + ROW.replace("12", "19"), "line 2: low and high"),
        (HEADER + ROW.replace("an4", ""), "line 2: the cells do not line up"),
        (HEADER + ROW + ROW.replace("15.5", "16"), "has other figures at bad.tsv, line 2"),
    ],
)
def test_a_bad_table_is_one_line_and_no_output(tools, content, message):
    Path("bad.tsv").write_text(content)
    assert message in tools.refuses("make-report", "--write-results=all.tsv", "bad.tsv", "report.html")


def test_outputs_in_the_wrong_place_are_refused(tools):
    Path("rows").mkdir()
    Path("rows/1.tsv").write_text(HEADER + ROW)
    assert ".html" in tools.refuses("make-report", "report.html", "rows/1.tsv", code=2)
    assert "outside" in tools.refuses("make-report", "--write-results=rows/all.tsv", "rows", "r.html", code=2)
    assert "does not exist" in tools.refuses("make-report", "--write-results=no/all.tsv", "rows", "r.html")
