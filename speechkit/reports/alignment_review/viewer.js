
// The viewer: one recording, the part of it in view, the selection, and what is playing.

const PIXELS_A_SECOND = 360; // when a place is opened, if it fits
const LONGEST_OPENING = 10; // seconds that are shown and played of a longer place
const LONGEST_SPECTROGRAM = 30; // seconds
const SHORTEST_VIEW = 0.02; // seconds
const LEAST_PIXELS = 4; // for the average interval, below which a tier is drawn without labels
const NARROWEST_LABEL = 0.5; // of its natural width
const MOST_TRANSCRIPT = 250; // words

const $ = (id) => document.getElementById(id);

/** A new element. Strings among its `children` become text, never markup. */
function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

let recording = null; // its entry in the index, with its `number`, `tiers`, `peaks` and `pieces`
let view = { start: 0, end: 1 };
let selection = { start: 0, end: 0 }; // an interval of a tier, a dragged stretch, or a cursor
let activeTier = null;
let playback = null;
let lastOpening = null;
let drawingIsDue = false;

function notify(message) {
  $("notice").textContent = message;
  $("notice").hidden = !message;
}

/** The number of the first of `items` for which `isPast` holds, as it does for all later ones. */
function bisect(items, isPast) {
  let low = 0;
  for (let high = items.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (isPast(items[middle])) high = middle;
    else low = middle + 1;
  }
  return low;
}

function intervalsOf(columns, kind) {
  return columns.start.map((start, i) => {
    const confidence = columns.confidence?.[i], end = columns.end[i];
    const label = kind === "untranscribed" ? kind : columns.labels[columns.label[i]];
    return { start, end, label, confidence, kind: confidence < index.doubtful ? "unsure" : kind };
  });
}

/** The tiers of each speaker: words with untranscribed sound between them, phones, and any unspoken words. */
function tiersOf(speakers) {
  return speakers.flatMap((data, speaker) => {
    const words = [...intervalsOf(data.words, "word"), ...intervalsOf(data.untranscribed, "untranscribed")];
    const tiers = { words: words.sort((a, b) => a.start - b.start), phones: intervalsOf(data.phones, "phone") };
    if (data.unspoken.start.length) tiers.unspoken = intervalsOf(data.unspoken, "unspoken");
    return Object.entries(tiers).map(([name, intervals]) => {
      const canvas = element("canvas"), boxes = element("div", { className: "intervals" });
      const title = element("div", { className: "tier-name", title: data.name }, element("bdi", {}, data.name), element("div", {}, name));
      const row = element("div", { className: `tier ${name}` }, title, canvas, boxes);
      return { name, speaker, speakerName: data.name, intervals, canvas, boxes, row };
    });
  });
}

/** Load a recording and show its name. It gives false if that failed, or if another was asked for meanwhile. */
async function openRecording(number) {
  const opening = (lastOpening = {}), entry = index.recordings[number];
  stopPlaying();
  if (recording?.number === number) return true;
  const data = await loadData(entry.data).catch((fault) => fault);
  if (opening !== lastOpening) return false;
  stopPlaying();
  const failed = data instanceof Error;
  $("name").textContent = entry.path;
  $("textgrid").href = entry.textgrid;
  for (const id of ["stage", "whole", "readout", "transcript"]) $(id).hidden = failed;
  notify(failed ? data.message : "");
  recording = null;
  if (failed) return false;
  const peaks = fromBase64(data.peaks), loudest = amplitude(peaks.reduce((a, b) => Math.max(a, b), 0));
  recording = { ...entry, number, tiers: tiersOf(data.speakers), pieces: data.pieces, peaks, loudest };
  $("tiers").replaceChildren(...recording.tiers.map((tier) => tier.row));
  if (!recording.pieces.length) useOriginal(recording);
  drawOverview();
  return true;
}

function useOriginal(opened) {
  const caveat = /\.mp3$/i.test(opened.path) ? "A browser can seek an MP3 to the wrong place" : "Its ends are less exact";
  opened.original = openOriginal(opened);
  opened.original
    .then(() => `The report has no copy of this recording, and plays the file itself. ${caveat}; a higher --pictures mends that.`)
    .catch((fault) => fault.message)
    .then((message) => opened === recording && notify(message));
}

/** Open a recording at a place, and select that. It gives false as `openRecording` does. */
async function goTo(number, start, end, speaker = 0) {
  if (!(await openRecording(number))) return false;
  const shown = Math.min(end - start, LONGEST_OPENING), width = Math.max($("stage").clientWidth / PIXELS_A_SECOND, shown + 1);
  setView(start + (shown - width) / 2, width);
  select({ start, end }, recording.tiers.find((tier) => tier.speaker === speaker));
  return true;
}

function setView(start, width) {
  width = Math.min(Math.max(width, SHORTEST_VIEW), recording.duration);
  start = clamp(start, 0, recording.duration - width);
  view = { start, end: start + width };
  redraw();
}

const viewWidth = () => view.end - view.start;
const share = (time) => (time - view.start) / viewWidth();
const percent = (fraction) => `${100 * fraction}%`;

/** Make the view `factor` times as wide, keeping the time `anchor` where it is. */
function zoom(factor, anchor) {
  const width = clamp(viewWidth() * factor, SHORTEST_VIEW, recording.duration);
  setView(anchor - share(anchor) * width, width);
}

function select(stretch, tier = activeTier) {
  selection = stretch;
  activeTier = tier;
  redraw();
}

function stopPlaying() {
  playback?.stop();
  playback = null;
  $("playhead").hidden = true;
  $("play").textContent = "Play";
}

/** Play from `start` to `end` seconds. The view turns its page when the playhead leaves it at the right. */
function play(start, end) {
  stopPlaying();
  [start, end] = [Math.max(0, start), Math.min(end, recording.duration)];
  if (end <= start) return;
  const current = (playback = new (recording.pieces.length ? CopyPlayback : FilePlayback)(recording, start, end));
  $("play").textContent = "Stop";
  current.finished
    .catch((fault) => current === playback && notify(fault.message))
    .then(() => current === playback && stopPlaying());
  let wasInView = false;
  (function movePlayhead() {
    if (current !== playback) return;
    const time = current.time;
    if (wasInView && time > view.end + 0.001 && time < view.end + 1) setView(time, viewWidth());
    wasInView = time >= view.start && time <= view.end + 0.001;
    $("playhead").hidden = !wasInView;
    $("playhead").style.left = percent(share(time));
    requestAnimationFrame(movePlayhead);
  })();
}

/** Play a stretch, or a second on each side of a moment, such as where unspoken words would have stood. */
function playAround({ start, end }) {
  if (end > start) play(start, end);
  else play(start - 1, end + 1);
}

/** Those of a tier's intervals that are in view. */
function inView({ intervals }) {
  return intervals.slice(bisect(intervals, (i) => i.end >= view.start), bisect(intervals, (i) => i.start > view.end));
}

function describe({ start, end, confidence }) {
  const length = end - start < 1 ? `${Math.round(1000 * (end - start))} ms` : `${(end - start).toFixed(3)} s`;
  const times = end > start ? `${start.toFixed(3)} to ${end.toFixed(3)} s (${length})` : `${start.toFixed(3)} s`;
  return confidence === undefined ? times : `${times}, confidence ${confidence.toFixed(2)}`;
}

/** An element that shows an interval, and that a click on it can be traced back from. */
function labelOf(interval, tier) {
  const className = interval.kind + (interval === selection ? " chosen" : "");
  const title = `${interval.label}\n${describe(interval)}`;
  return element("span", { className, title, interval, tier }, element("bdi", {}, interval.label));
}

function drawTier(tier, { pen, width, height }) {
  const shown = inView(tier), isDense = shown.length * LEAST_PIXELS > width;
  tier.row.classList.toggle("active", tier === activeTier);
  if (isDense) {
    const inks = { unsure: colour("unsure-ink"), untranscribed: colour("untranscribed-ink"), unspoken: colour("unspoken-ink") };
    const plain = colour("rule");
    for (const doubtful of [false, true]) {
      let drawnTo = -1;
      for (const { start, end, kind } of shown) {
        if (kind in inks !== doubtful || share(end) * width < drawnTo) continue;
        const left = share(start) * width;
        drawnTo = Math.max(left + 1, share(end) * width);
        pen.fillStyle = inks[kind] ?? plain;
        pen.fillRect(left, 4, drawnTo - left, height - 8);
      }
    }
  }
  const { fontSize, fontFamily } = getComputedStyle(tier.boxes);
  pen.font = `${fontSize} ${fontFamily}`;
  tier.boxes.replaceChildren(...(isDense ? [] : shown).map((interval, i) => {
    const end = tier.name === "unspoken" ? (shown[i + 1]?.start ?? view.end) : interval.end;
    const left = clamp(Math.round(share(interval.start) * width), -1, width - 3), right = Math.min(width, Math.round(share(end) * width));
    const box = labelOf(interval, tier);
    Object.assign(box.style, { left: `${left}px`, width: `${right - left + 1}px` }); // neighbours share a border
    if (tier.name === "unspoken" && shown.length === 1 && left > 0.75 * width) { // as at a recording's end
      box.classList.add("leftward");
      Object.assign(box.style, { left: "0", width: `${left + 3}px` });
    }
    // A label is narrowed or left out, since one that was cut could be misread: D for DH.
    const room = tier.name === "unspoken" ? 1 : (right - left - 3) / pen.measureText(interval.label).width;
    if (room < NARROWEST_LABEL) box.firstChild.hidden = true;
    else if (room < 1) box.firstChild.style.scale = `${room} 1`;
    return box;
  }));
}

/** The words in view as running text, where labels have room and right-to-left text has its own order. */
function drawTranscript() {
  const lines = recording.tiers.filter((tier) => tier.name === "words").map(({ speaker, speakerName }) => {
    const words = recording.tiers
      .filter((tier) => tier.speaker === speaker && tier.name !== "phones")
      .flatMap((tier) => inView(tier).filter((i) => i.kind !== "untranscribed").map((interval) => ({ interval, tier })))
      .sort((a, b) => a.interval.start - b.interval.start || a.interval.end - b.interval.end);
    if (!words.length || words.length > MOST_TRANSCRIPT) return "";
    const labels = words.flatMap(({ interval, tier }) => {
      const label = labelOf(interval, tier);
      label.textContent = interval.label; // without <bdi>, so that the line takes its direction from the words
      return [label, " "];
    });
    return element("p", { dir: "auto" }, ...(speakerName ? [element("bdi", {}, element("b", {}, speakerName)), ": "] : []), ...labels);
  });
  $("transcript").replaceChildren(...lines);
}

/** Draw the waveform and the spectrogram, or as much as has been loaded. */
function drawSound(waveform, spectrogram) {
  const opened = recording, hasSamples = recording.pieces.length && viewWidth() <= LONGEST_SPECTROGRAM;
  const samples = hasSamples && samplesOf(recording, Math.round(view.start * RATE) - FFT_SIZE, Math.round(view.end * RATE) + FFT_SIZE);
  if (samples instanceof Float32Array) {
    drawWaveform(waveform, samples.subarray(FFT_SIZE, -FFT_SIZE), recording.loudest / 10);
    drawSpectrogram(spectrogram, samples, recording.loudest / 10);
    return;
  }
  if (recording.peaks.length) drawPeaks(waveform, recording.peaks, view.start, view.end, colour("ink"));
  if (samples) samples.then(redraw, (fault) => opened === recording && notify(fault.message));
  else if (recording.pieces.length) drawMessage(spectrogram, `Zoom in to ${LONGEST_SPECTROGRAM} s or less for the spectrogram.`);
  else drawMessage(spectrogram, "The report has no spectrogram of this recording.");
}

/** Draw the edges of the active tier's intervals across the sound, as Praat does. */
function drawBoundaries(surfaces) {
  const shown = inView(activeTier);
  for (const { pen, width, height } of surfaces) {
    if (shown.length * 3 * LEAST_PIXELS > width) return;
    Object.assign(pen, { strokeStyle: "#2f7bea", lineWidth: 1 });
    pen.setLineDash([3, 3]);
    pen.beginPath();
    for (const time of new Set(shown.flatMap(({ start, end }) => [start, end]))) {
      pen.moveTo(Math.round(share(time) * width) + 0.5, 0);
      pen.lineTo(Math.round(share(time) * width) + 0.5, height);
    }
    pen.stroke();
  }
}

function labelFrequencies() {
  for (let hertz = 0; hertz <= TOP_FREQUENCY; hertz += TOP_FREQUENCY > 5000 ? 2000 : 1000) {
    const label = element("small", {}, hertz ? `${hertz / 1000} kHz` : "0");
    label.style.top = percent(Math.min(0.97, 1 - hertz / TOP_FREQUENCY));
    $("frequencies").append(label);
  }
}

function drawOverview() {
  const overview = surface($("overview")), { pen, width, height } = overview;
  if (recording.peaks.length) drawPeaks({ ...overview, height: height - 6 }, recording.peaks, 0, recording.duration, colour("faint"));
  pen.fillStyle = colour("unsure-ink");
  for (const { start, end } of index.doubts.filter((doubt) => doubt.recording === recording.number)) {
    pen.fillRect((start / recording.duration) * width - 1, height - 6, ((end - start) / recording.duration) * width + 2, 6);
  }
}

function draw() {
  drawingIsDue = false;
  if (!recording) return;
  const sound = [surface($("waveform")), surface($("spectrogram"))];
  const tiers = recording.tiers.map((tier) => [tier, surface(tier.canvas)]);
  drawAxis(surface($("axis")), view.start, view.end);
  drawSound(...sound);
  drawBoundaries(sound);
  for (const [tier, canvas] of tiers) drawTier(tier, canvas);
  drawTranscript();
  const [left, right] = [share(selection.start), share(selection.end)].map((x) => clamp(x, 0, 1));
  $("selection").hidden = selection.end < view.start || selection.start > view.end;
  Object.assign($("selection").style, { left: percent(left), width: percent(right - left) });
  $("selection").style.borderLeftStyle = selection.start < view.start ? "none" : "";
  $("selection").style.borderRightStyle = selection.end > view.end ? "none" : "";
  Object.assign($("window").style, { left: percent(view.start / recording.duration), width: percent(viewWidth() / recording.duration) });
  $("readout").replaceChildren(
    selection.label ? element("bdi", {}, element("b", {}, selection.label.slice(0, 60))) : selection.end > selection.start ? "Selection" : "Cursor",
    `: ${describe(selection)} · View: ${view.start.toFixed(3)} to ${view.end.toFixed(3)} s of ${recording.duration.toFixed(3)}`);
}

/** Draw before the next frame, however often this is called until then. */
function redraw() {
  if (!drawingIsDue) requestAnimationFrame(draw);
  drawingIsDue = true;
}
