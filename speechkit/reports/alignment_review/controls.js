
// What the user does: the list of places, the buttons, the keys and the pointer.

const ROW_HEIGHT = 46; // pixels
const LEAST_DRAG = 4; // pixels

index.doubts.forEach((doubt, number) => { doubt.number = number; });
index.recordings.forEach((entry, number) => Object.assign(entry, { number, doubts: 0 }));
for (const doubt of index.doubts) index.recordings[doubt.recording].doubts++;

const lists = { doubts: index.doubts, recordings: index.recordings }; // those that pass the filter
const current = { doubts: null, recordings: null };
let listed = "doubts";

/** Make the rows of the list that are in sight, so that its length costs nothing. */
function drawList() {
  const items = lists[listed], first = Math.floor($("list").scrollTop / ROW_HEIGHT);
  const rows = items.slice(first, first + Math.ceil($("list").clientHeight / ROW_HEIGHT) + 2).map((item, i) => {
    const [title, ...detail] = listed === "doubts"
      ? [item.text || item.reason, element("bdi", {}, index.recordings[item.recording].path), ` ${clock(item.start)}`, item.text && ` · ${item.reason}`]
      : [item.path, `${clock(item.duration)} · confidence ${item.confidence.toFixed(2)} · doubts: ${item.doubts}`];
    const row = element("button", { onclick: () => (listed === "doubts" ? openDoubt(item, true) : openFile(item)) },
      element("bdi", {}, title), element("small", {}, ...detail));
    row.title = `${title}\n${row.lastChild.textContent}`;
    row.setAttribute("aria-current", item === current[listed]);
    Object.assign(row.style, { top: `${(first + i) * ROW_HEIGHT}px`, height: `${ROW_HEIGHT}px` });
    return row;
  });
  $("rows").style.height = `${items.length * ROW_HEIGHT}px`;
  $("rows").replaceChildren(...(items.length ? rows : [element("p", {}, "None.")]));
}

/** Show the list of that `name`, scrolled to its current row. */
function showList(name) {
  listed = name;
  for (const [list, title] of [["doubts", "Doubts"], ["recordings", "Files"]]) {
    $(`list-${list}`).textContent = `${title} (${lists[list].length})`;
    $(`list-${list}`).setAttribute("aria-pressed", list === name);
  }
  $("rows").style.height = `${lists[name].length * ROW_HEIGHT}px`;
  const top = Math.max(0, lists[name].indexOf(current[name])) * ROW_HEIGHT;
  $("list").scrollTop = clamp($("list").scrollTop, top + 2 * ROW_HEIGHT - $("list").clientHeight, top);
  drawList();
}

function filterLists() {
  const folded = (text) => text.normalize().toLowerCase(), wanted = folded($("filter").value.trim());
  const has = (...texts) => texts.some((text) => folded(text).includes(wanted));
  lists.recordings = index.recordings.filter((entry) => has(entry.path));
  lists.doubts = index.doubts.filter((doubt) => has(index.recordings[doubt.recording].path, doubt.text, doubt.reason));
  showList(listed);
}

async function openDoubt(doubt, mayPlay) {
  Object.assign(current, { doubts: doubt, recordings: index.recordings[doubt.recording] });
  $("doubt").textContent = `Doubt ${doubt.number + 1} of ${index.doubts.length}: ${doubt.reason}`;
  history.replaceState(null, "", `#doubt-${doubt.number + 1}`); // so that a reload or a bookmark returns here
  showList("doubts");
  if ((await goTo(doubt.recording, doubt.start, doubt.end, doubt.speaker)) && mayPlay && $("autoplay").checked) {
    playAround({ start: doubt.start, end: Math.min(doubt.end, doubt.start + LONGEST_OPENING) });
  }
}

function openFile(entry, start = 0, end = 0) {
  current.recordings = entry;
  $("doubt").textContent = `Confidence ${entry.confidence.toFixed(2)}, doubts: ${entry.doubts || "none"}`;
  showList("recordings");
  goTo(entry.number, start, end);
}

/** Open the item that lies `step` from the current one in the list of that `name`. */
function stepList(name, step) {
  const item = lists[name][lists[name].indexOf(current[name]) + step];
  if (item && name === "doubts") openDoubt(item, true);
  else if (item) openFile(item);
}

/** Select the active tier's next interval, or with a `step` of -1 its previous one. */
function stepInterval(step) {
  const { intervals } = activeTier, place = intervals.indexOf(selection);
  const from = selection.end < view.start || selection.start > view.end ? view.start : selection.start;
  const following = bisect(intervals, (interval) => interval.start >= from);
  const next = intervals[place >= 0 && from === selection.start ? place + step : following + Math.min(step, 0)];
  if (!next) return;
  if (next.start < view.start || next.end > view.end) {
    setView(next.start - Math.max(0, viewWidth() - (next.end - next.start)) / 2, viewWidth());
  }
  select(next);
  if ($("autoplay").checked) playAround(next);
}

/** The middle of the selection if that is in view, and otherwise of the view. */
function focusTime() {
  const middle = (selection.start + selection.end) / 2;
  return middle >= view.start && middle <= view.end ? middle : (view.start + view.end) / 2;
}

const startInView = () => (selection.start >= view.start && selection.start < view.end ? selection.start : view.start);

const listActions = {
  nextDoubt: () => stepList("doubts", 1),
  previousDoubt: () => stepList("doubts", -1),
  nextFile: () => stepList("recordings", 1),
  previousFile: () => stepList("recordings", -1),
};
const viewActions = {
  playOrStop() {
    if (playback) stopPlaying();
    else if (selection.end > selection.start && selection.end > view.start && selection.start < view.end) play(selection.start, selection.end);
    else play(startInView(), view.end);
  },
  playView: () => play(view.start, view.end),
  playOn: () => play(playback?.time ?? startInView(), recording.duration),
  stop: stopPlaying,
  nextInterval: () => stepInterval(1),
  previousInterval: () => stepInterval(-1),
  nextTier: () => select(selection, recording.tiers[(recording.tiers.indexOf(activeTier) + 1) % recording.tiers.length]),
  scrollRight: () => setView(view.start + viewWidth() / 2, viewWidth()),
  scrollLeft: () => setView(view.start - viewWidth() / 2, viewWidth()),
  zoomIn: () => zoom(0.5, focusTime()),
  zoomOut: () => zoom(2, focusTime()),
  showAll: () => setView(0, recording.duration),
  showSelection() {
    const length = selection.end - selection.start, width = length ? 1.2 * length : viewWidth();
    setView(selection.start - (width - length) / 2, width);
  },
};
const KEYS = {
  n: "nextDoubt", p: "previousDoubt", f: "nextFile", b: "previousFile",
  " ": "playOrStop", v: "playView", c: "playOn", escape: "stop",
  arrowright: "nextInterval", arrowleft: "previousInterval", t: "nextTier",
  "shift arrowright": "scrollRight", "shift arrowleft": "scrollLeft",
  i: "zoomIn", "+": "zoomIn", o: "zoomOut", "-": "zoomOut", s: "showSelection", a: "showAll",
};

function act(name) {
  if (name in listActions) listActions[name]();
  else if (recording) viewActions[name]();
}

function onKey(event) {
  if (event.target === $("filter")) {
    if (event.key === "Enter" && !event.isComposing) $("filter").blur();
    return;
  }
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if ($("viewer").getBoundingClientRect().bottom < 0) return; // among the tables, keys do what they usually do
  if (event.key === " " && event.target.matches("button, input")) return;
  // On a keyboard for another script, a letter's key is known by its place.
  const key = (/^[^ -~]$/.test(event.key) ? event.code.replace("Key", "") : event.key).toLowerCase();
  const name = (event.shiftKey && KEYS[`shift ${key}`]) || KEYS[key];
  if (!name) return;
  event.preventDefault();
  act(name);
}

/** How far across `node` the pointer is, from 0 to 1. */
function across(node, event) {
  const { left, width } = node.getBoundingClientRect();
  return clamp((event.clientX - left) / width, 0, 1);
}

const timeAt = (event) => view.start + across($("stage"), event) * viewWidth();

/** Call `move` now, and as the pointer moves until it is released. */
function drag(node, event, move) {
  node.setPointerCapture(event.pointerId);
  node.onpointermove = move;
  node.onlostpointercapture = () => { node.onpointermove = null; };
  move(event);
}

/** Select and play the interval or the pause that was pressed, or else begin to drag out a selection. */
function onPress(event) {
  if (event.button || !recording) return;
  const label = event.target.closest("span"), tier = recording.tiers.find(({ row }) => row.contains(event.target));
  if (label?.interval) {
    select(label.interval, label.tier);
    playAround(selection);
  } else if (event.target.closest(".tier-name") || tier?.name === "unspoken") {
    select(selection, tier);
  } else if (tier) {
    const time = timeAt(event), place = bisect(tier.intervals, ({ end }) => end > time), next = tier.intervals[place];
    const pause = { start: tier.intervals[place - 1]?.end ?? 0, end: next?.start ?? recording.duration };
    select(next?.start <= time ? next : pause, tier);
    playAround(selection);
  } else if (event.currentTarget === $("stage")) {
    const anchor = timeAt(event);
    drag($("stage"), event, (moved) => {
      const time = Math.abs(moved.clientX - event.clientX) < LEAST_DRAG ? anchor : timeAt(moved);
      select({ start: Math.min(anchor, time), end: Math.max(anchor, time) });
    });
  }
}

function onWheel(event) {
  const unit = event.deltaMode ? 30 : 1, sideways = event.shiftKey ? event.deltaX || event.deltaY : event.deltaX;
  if (event.ctrlKey || event.metaKey) zoom(Math.exp(clamp(unit * event.deltaY, -40, 40) / 100), timeAt(event));
  else if (event.shiftKey || Math.abs(sideways) > Math.abs(event.deltaY)) {
    setView(view.start + ((unit * sideways) / $("stage").clientWidth) * viewWidth(), viewWidth());
  } else return;
  event.preventDefault();
}

/** Turn the times in the tables into buttons that open the viewer there. */
function linkTables() {
  for (const cell of document.querySelectorAll("[data-place]")) {
    const [number, start, end] = cell.dataset.place.split(",").map(Number);
    const onclick = () => {
      openFile(index.recordings[number], start, end);
      $("review").scrollIntoView();
    };
    cell.replaceChildren(element("button", { className: "link", onclick }, cell.textContent));
  }
}

function repaint() {
  drawList();
  if (recording) drawOverview();
  redraw();
}

function startViewer() {
  $("review").hidden = false;
  for (const button of document.querySelectorAll("[data-do]")) {
    const key = Object.keys(KEYS).find((name) => KEYS[name] === button.dataset.do);
    if (key.trim()) button.dataset.key = key;
    button.onclick = () => act(button.dataset.do);
  }
  for (const name in lists) $(`list-${name}`).onclick = () => showList(name);
  $("filter").oninput = filterLists;
  $("list").onscroll = drawList;
  $("stage").onpointerdown = $("transcript").onpointerdown = onPress;
  $("stage").addEventListener("wheel", onWheel, { passive: false });
  $("whole").onpointerdown = (event) => drag($("whole"), event, (moved) => {
    setView(across($("whole"), moved) * recording.duration - viewWidth() / 2, viewWidth());
  });
  document.addEventListener("keydown", onKey);
  // After a click the space bar should play, and not press the same button again.
  document.addEventListener("click", (event) => event.detail && event.target.closest("button, label, #autoplay") &&
    setTimeout(() => document.activeElement === $("filter") || document.activeElement.blur()));
  addEventListener("resize", repaint);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", repaint);
  linkTables();
  labelFrequencies();
  const doubt = index.doubts[location.hash.match(/^#doubt-(\d+)$/)?.[1] - 1] ?? index.doubts[0];
  if (doubt) openDoubt(doubt, false);
  else openFile(index.recordings[0]);
}

if (index.recordings.length) startViewer();
