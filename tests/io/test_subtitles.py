"""The text of subtitles, as programs and people write them."""

import pytest

from speechkit.io.annotations.subtitles import Cue, read_subtitles, write_srt, write_vtt
from speechkit.runtime.errors import InputError

SRT = """1
00:00:01,000 --> 00:00:02,500 X1:40 X2:600
{\\an8}<i>Tom &amp; I</i>
<font color="#fff">met in</font>

2
00:00:03,000 --> 00:00:04,000
1984

3
00:00:04,000 --> 00:00:04,500

4
00:00:05,000 --> 00:00:06,000
NOTE that a < b, <noise> at
10:30
"""
VTT = """WEBVTT - a title
Kind: captions

STYLE
::cue { color: red }

NOTE two
lines

opening
00:01.000 --> 00:02.500 align:start
<v.loud Ann Lee>Tom &amp; I</v>
<c.red>met</c><00:02.000>&nbsp;<ruby>in<rt>inn</rt></ruby>

NOTE
again

00:03.000 --> 00:04.000
1984

4
00:05.000 --> 00:06.000
NOTE that a &lt; b, &lt;noise&gt; at
10:30
"""
TEXTS = ["Tom & I met in", "1984", "NOTE that a < b, <noise> at 10:30"]


def read(tmp_path, text):
    (tmp_path / "a").write_bytes(text.encode())
    return read_subtitles(tmp_path / "a")


@pytest.mark.parametrize(
    "text",
    [
        SRT,
        VTT,
        "\ufeff\n" + VTT.replace("\n", " \r\n"),
        VTT + VTT.replace("WEBVTT", "\nWEBVTT").partition("opening")[0],
        SRT.replace("\n\n", "\n"),
        SRT.replace("\n", "\r\r\n"),
        SRT.replace(" --> ", "–>").replace(",000", ".0"),
        "A title\n\n" + SRT.rstrip(),
    ],
    ids=["srt", "vtt", "windows", "joined", "no blank lines", "double spaced", "typed", "title"],
)
def test_only_the_text_of_the_cues_is_read(tmp_path, text):
    assert read(tmp_path, text) == TEXTS


def test_captions_that_roll_up_give_each_line_once_but_a_refrain_stays(tmp_path):
    def vtt(*cues):
        return "WEBVTT\n\n" + "".join(
            f"00:0{n}.000 --> 00:0{n + 1}.000\n{cue}\n\n" for n, cue in enumerate(cues)
        )

    rolling = vtt(" \na<00:00.500><c> b</c>", "a b\n ", "a b\nc d", "c d\n ", "c d\ne")
    assert read(tmp_path, rolling) == ["a b", "c d", "e"]
    assert read(tmp_path, vtt("No.", "No.", "No.", "Yes.")) == ["No.", "No.", "No.", "Yes."]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Just words.\n", "rename it"),
        (SRT.replace("00:00:04,000\n1984", "soon\n1984"), "line 7: cannot read"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize("write", [write_srt, write_vtt])
def test_text_that_looks_like_markup_stays_text(tmp_path, write):
    texts = ["<i>a</i> &amp; {\\an8} C:\\New", "00:00:01,000 --> 00:00:02,000", "7"]
    with (tmp_path / "a").open("w", encoding="utf-8") as out:
        write(out, [Cue((text,), 3599.9996 + n, 3601 + n, "A>B") for n, text in enumerate(texts)])
    assert read_subtitles(tmp_path / "a") == texts
    assert "01:00:00.000 --> 01:00:01.000\n" in (tmp_path / "a").read_text("utf-8").replace(",", ".")
