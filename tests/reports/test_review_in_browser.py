"""align-corpus's report, opened from disk in Chromium, and used with the mouse and the keyboard."""

import re
import shutil
from itertools import count
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
import soundfile
from praatio import textgrid

from speechkit.reports.alignment_review.data_files import PIECE
from tests.reports.reviewed import RATE, aligned, noise, write_report

playwright = pytest.importorskip("playwright.sync_api", reason="needs Playwright, from the extra [test]")
expect = playwright.expect
expect.set_options(timeout=30_000)

pytestmark = pytest.mark.xdist_group("browser")  # so that one browser serves them all

VISITS = count()
ODD_NAME = "a #1?%20 \"é'語"
ODD_WORDS = ["שלום", "עולם", "</script><img/src=x>", "<!--"]
TALK = noise(80)
TALK[70 * RATE : 78 * RATE] = 0.3 * np.sin(2 * np.pi * 2000 * np.arange(8 * RATE) / RATE)
RESULTS = {
    "talk": aligned(
        [f"w{n}" for n in range(130)], 80, unsure={20, 62, 63, 64}, untranscribed=[(70, 78)], confidence=0.5
    ),
    "odd": aligned(ODD_WORDS, 4, unspoken=[("never said", 3)], confidence=0.6),
    "one": aligned(["one"], 2),
    "two": aligned(["two"], 2, unsure={0}),
}

# Notes what the page gives to the sound card, and at each move of the playhead its place
# in the view, and the audio's time.
SPY = """
window.started = []; window.heads = []; window.files = [];
const start = AudioBufferSourceNode.prototype.start, play = HTMLMediaElement.prototype.play;
AudioBufferSourceNode.prototype.start = function (when) {
  started.push({ when, source: this });
  start.call(this, when);
};
HTMLMediaElement.prototype.play = function () { files.push(this); return play.call(this); };
new MutationObserver((changes) => {
  const head = changes.find(({ target }) => target.id === "playhead")?.target, last = started.at(-1);
  if (!head || head.hidden) return;
  const played = last ? last.source.context.currentTime - last.when : files[0]?.currentTime;
  if (played > 0) heads.push([parseFloat(head.style.left) / 100, played]);
}).observe(document, { subtree: true, attributeFilter: ["style"] });
"""


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("needs Chromium on PATH")
    with playwright.sync_playwright() as driver:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        yield driver.chromium.launch(executable_path=path, args=flags)


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    """Recordings in codings that browsers cannot play, and one that they can."""
    root = tmp_path_factory.mktemp("corpus")
    soundfile.write(root / "talk.sph", TALK, RATE, format="NIST")
    soundfile.write(root / f"{ODD_NAME}.wav", noise(4, 1), RATE)
    soundfile.write(root / "pair.aiff", noise(9, 2), RATE)
    (root / "talk.txt").write_text("talk")
    (root / f"{ODD_NAME}.txt").write_text("odd")
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.IntervalTier("Zoe", [(0, 2, "one")], 0, 9))
    grid.addTier(textgrid.IntervalTier("Al", [(4, 6, "two")], 0, 9))
    grid.save(str(root / "pair.TextGrid"), "long_textgrid", includeBlankSpaces=True)
    return root


@pytest.fixture(scope="module")
def out(corpus, tmp_path_factory):
    """A report that has been moved away from its recordings."""
    folder = tmp_path_factory.mktemp("report")
    write_report(corpus, folder / "a/out", RESULTS, warnings=["mind the gap"])
    return (folder / "a/out").rename(folder / "sent #1")


@pytest.fixture(scope="module")
def tab(browser):
    """One tab for most tests, since a new one takes a second."""
    page = browser.new_page(color_scheme="dark")
    page.add_init_script(SPY)
    return page


@pytest.fixture
def visit(tab):
    """A function that opens a folder's report. No script may fail, and nothing may come from a network."""
    faults = []

    def note_fault(fault):
        faults.append(fault)

    def note_request(request):
        if not request.url.startswith(("file:", "data:")):
            faults.append(request)

    def open_report(folder, anchor="", width=1100):
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(f"{(folder / 'report.html').as_uri()}?{next(VISITS)}{anchor}")  # the query forces a new load
        return tab

    tab.on("pageerror", note_fault)
    tab.on("request", note_request)
    yield open_report
    tab.remove_listener("pageerror", note_fault)
    tab.remove_listener("request", note_request)
    assert not faults


def box(page, label):
    return page.locator(".intervals").get_by_text(label, exact=True)


def view_of(page):
    page.evaluate("new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))")
    return tuple(map(float, re.search(r"View: (\S+) to (\S+)", page.inner_text("#readout")).groups()))


def heard(page):
    """The samples that were played since the last call, once the playing has ended by itself."""
    page.wait_for_function("started.length && document.getElementById('playhead').hidden")
    parts = page.evaluate("started.splice(0).map((s) => s.source.buffer.getChannelData(0).join(' '))")
    return np.array(" ".join(parts).split(), float)


def assert_is_talk(samples, start, end):
    wanted = TALK[round(start * RATE) : round(end * RATE)]
    assert len(samples) == len(wanted)
    assert np.std(samples - wanted) < 0.025 * np.std(wanted)  # a shift of one sample gives 1.4


def test_it_opens_at_the_worst_doubt_below_the_warnings_and_keys_step_through_the_rest(visit, out):
    page = visit(out)
    expect(page.locator("#doubt")).to_have_text("Doubt 1 of 5: 8.0 s untranscribed")
    assert page.get_by_text("mind the gap").bounding_box()["y"] < page.locator("#viewer").bounding_box()["y"]
    expect(box(page, "untranscribed")).to_be_visible()
    expect(page.locator(".keys")).to_be_in_viewport()
    assert view_of(page) == (69.5, 78.5) and not page.evaluate("started.length")
    page.uncheck("#autoplay")
    for key, name, label in [
        ("n", "talk.sph", "w63"),
        ("n", f"{ODD_NAME}.wav", "never said"),
        ("n", "talk.sph", "w20"),
        ("n", "pair.aiff", "two"),
        ("n", "pair.aiff", "two"),
        ("p", "talk.sph", "w20"),
    ]:
        page.keyboard.press(key)
        expect(page.locator("#name")).to_have_text(name)
        expect(box(page, label)).to_be_visible()
    page.reload()
    expect(page.locator(".intervals .unsure")).to_have_text("w20")


def test_a_click_plays_exactly_a_word_a_phone_or_the_view(visit, out):
    page = visit(out, "#doubt-2")
    assert 32.5 < PIECE / RATE < 33  # so this word lies in two files
    box(page, "w63").click()
    assert_is_talk(heard(page), 32.5, 33)
    word = page.locator(".intervals .chosen").bounding_box()
    page.mouse.click(word["x"] + 5, word["y"] + 1.5 * word["height"])
    assert_is_talk(heard(page), 32.5, 32.7)
    page.keyboard.press("ArrowRight")
    assert_is_talk(heard(page), 32.7, 33)
    expect(page.locator("#readout")).to_contain_text("ɛ̃: 32.700 to 33.000 s (300 ms)")
    page.keyboard.press("s")
    page.keyboard.press("v")
    assert_is_talk(heard(page), 32.67, 33.03)


def test_the_playhead_keeps_to_the_audios_time(visit, out):
    page = visit(out)
    box(page, "untranscribed").click()
    page.wait_for_function("heads.at(-1)?.[1] - heads[0]?.[1] > 0.4")
    expect(page.locator("#playhead")).to_be_visible()
    (start, end), (places, played) = view_of(page), np.transpose(page.evaluate("heads"))
    latency = page.evaluate("started[0].source.context.outputLatency")
    assert np.median(np.abs(start + places * (end - start) - 70 - (played - latency).clip(0))) < 0.02


def test_playing_on_turns_the_page_joins_its_pieces_and_stops_at_a_key(visit, out):
    page = visit(out, "#doubt-4")
    expect(box(page, "w20")).to_be_visible()
    page.keyboard.type("sc")
    page.wait_for_function("parseFloat(readout.textContent.split('View:')[1]) > 11.5")
    page.keyboard.press("Space")
    expect(page.locator("#playhead")).to_be_hidden()
    # With the sound card's clock put forward, the second piece falls due.
    page.evaluate("started.length = 0")
    page.keyboard.press("c")
    page.wait_for_function("started.length == 1")
    page.evaluate(
        "Object.defineProperty(started[0].source.context, 'currentTime', {value: started[0].when + 30})"
    )
    page.wait_for_function("started.length == 2")
    assert page.evaluate("started[1].when - started[0].when") == pytest.approx(PIECE / RATE, abs=1e-6)


def test_the_whole_recording_can_be_reached_and_a_dragged_stretch_played(visit, out):
    page = visit(out)
    expect(box(page, "untranscribed")).to_be_visible()
    page.keyboard.press("a")
    assert view_of(page) == (0, 80)
    page.keyboard.type("iiiii")
    whole, stage = (page.locator(name).bounding_box() for name in ("#whole", "#stage"))
    page.mouse.click(whole["x"] + whole["width"] / 4, whole["y"] + 9)
    assert view_of(page) == pytest.approx((18.75, 21.25), abs=0.1)
    page.keyboard.press("Shift+ArrowRight")
    page.mouse.move(stage["x"] + 0.2 * stage["width"], stage["y"] + 20)
    page.mouse.wheel(stage["width"], 0)
    expect(box(page, "w45")).to_be_visible()
    assert view_of(page) == pytest.approx((22.5, 25), abs=0.1)
    page.mouse.down()
    page.mouse.move(stage["x"] + 0.3 * stage["width"], stage["y"] + 20)
    page.mouse.up()
    page.keyboard.press("Space")
    assert len(heard(page)) / RATE == pytest.approx(0.25, abs=0.005)


def test_the_spectrogram_shows_a_tone_at_its_height_and_time(visit, out):
    page = visit(out)
    column = """(share) => {
      const canvas = document.getElementById("spectrogram"), x = share * canvas.width;
      const { data } = canvas.getContext("2d").getImageData(x, 0, 1, canvas.height);
      return [...data].filter((_, i) => i % 4 == 1);
    }"""
    page.wait_for_function(f"Math.max(...({column})(0.5)) > 200")
    tone, before = (np.array(page.evaluate(column, share)) for share in (0.06, 0.05))  # it starts at 0.056
    assert np.flatnonzero(tone < 60).mean() / len(tone) == pytest.approx(0.75, abs=0.02)
    assert np.median(tone) > 230 and np.median(before) < 130


def test_odd_names_and_words_stay_text_and_links_reach_the_textgrids(visit, out):
    page = visit(out, width=380)
    page.fill("#filter", "É'語")
    page.locator("#rows button").click()
    expect(page.locator("#name")).to_have_text(f"{ODD_NAME}.wav")
    page.keyboard.press("a")
    expect(page.locator(".words span")).to_have_text(ODD_WORDS)
    first, second = page.evaluate("[...transcript.querySelectorAll('span')].map((word) => word.offsetLeft)")[
        :2
    ]
    assert first > second and not page.locator("img").count()
    link = page.evaluate("textgrid.href")
    assert Path(unquote(urlsplit(link).path)).samefile(out / f"{ODD_NAME}.TextGrid")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    page.locator("#utterances ~ .scroll").first.get_by_role("button", name="0:04.0").click()
    expect(page.locator(".tier-name")).to_have_text(["Zoewords", "Zoephones", "Alwords", "Alphones"])
    assert view_of(page) == (3.5, 6.5)


def test_the_tables_can_be_read_without_javascript(browser, out):
    page = browser.new_page(java_script_enabled=False)
    page.goto((out / "report.html").as_uri())
    expect(page.locator("#review")).to_be_hidden()
    assert page.locator("tbody tr").first.locator("td").all_text_contents() == [
        "talk.sph", "1:10.0", "TextGrid", "8.0 s untranscribed", "",
    ]  # fmt: skip


def test_a_page_without_its_data_says_so(visit, out, tmp_path):
    shutil.copy(out / "report.html", tmp_path)
    page = visit(tmp_path)
    expect(page.locator("#notice")).to_contain_text("Keep the folder report_files beside this page")
    page.keyboard.type("nv ai")
    expect(page.locator("#stage")).to_be_hidden()


def test_without_a_copy_the_file_itself_plays_unless_it_is_unplayable_changed_or_gone(
    visit, corpus, tmp_path
):
    shutil.copytree(corpus, tmp_path / "in")
    write_report(tmp_path / "in", tmp_path / "out", RESULTS, pictures=0)
    page, sound = visit(tmp_path / "out"), tmp_path / f"in/{ODD_NAME}.wav"
    expect(page.locator("#notice")).to_contain_text("a format that this browser lacks")
    page.keyboard.press("f")
    expect(page.locator("#notice")).to_contain_text("plays the file itself")
    box(page, "עולם").click()
    page.wait_for_function("files.length && files[0].paused")
    assert page.evaluate("files[0].played.start(0)") == pytest.approx(1.5, abs=0.01)
    assert 2 <= page.evaluate("files[0].currentTime") < 4  # how soon after 2 s depends on the machine's load
    page.keyboard.press("f")
    expect(page.locator("#readout")).to_contain_text("of 9.000")  # and not the end of its last utterance
    for change, message in [
        (lambda: soundfile.write(sound, noise(5), RATE), "to last 5.0 s, not 4.0 s"),
        (sound.unlink, "is no longer where it was"),
    ]:
        change()
        page = visit(tmp_path / "out", "#doubt-3")
        box(page, "<!--").click()
        expect(page.locator("#notice")).to_contain_text(message)
        assert not page.evaluate("files.length")
