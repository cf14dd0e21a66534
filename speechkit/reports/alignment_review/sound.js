// Loading the data files, and playing. The four scripts are joined into one module, this one first.

const index = JSON.parse(document.getElementById("index").textContent);
const { rate: RATE, piece: PIECE, block: BLOCK, steps: STEPS, emphasis: EMPHASIS } = index.coding;
const KEPT_PIECES = 12;
const LEAD = 0.03; // seconds between asking for a sound and its start
const AHEAD = 5; // seconds before a piece is due at which it is loaded
const LENGTH_TOLERANCE = 0.15; // seconds by which a browser's length of the right file may differ from ours

window.speechkitData = (data) => { document.currentScript.data = data; };

/** The content of the data file of that name. */
function loadData(name) {
  return new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.src = `${index.folder}/${name}.js`;
    script.onload = script.onerror = () => {
      script.remove();
      if (script.data !== undefined) resolve(script.data);
      else reject(new Error(
        `${index.folder}/${name}.js is missing or damaged. Keep the folder ${index.folder} beside this page. ` +
        "If align-corpus has run again since the page was opened, open the new report.html."));
    };
    document.head.append(script);
  });
}

function fromBase64(text) {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return bytes;
}

/** The amplitude, on the scale of ±1, that a block's level stands for. */
const amplitude = (level) => 2 ** (level / STEPS) / 32768;

/** The samples of a piece, as `_encode` in data_files.py coded them. */
function decodePiece(text) {
  const bytes = fromBase64(text), blocks = bytes.length / (BLOCK + 1);
  const codes = new Int8Array(bytes.buffer, blocks), samples = new Float32Array(codes.length);
  for (let block = 0, last = 0; block < blocks; block++) {
    const step = amplitude(bytes[block]) / 127;
    for (let i = block * BLOCK; i < (block + 1) * BLOCK; i++) samples[i] = last = codes[i] * step + EMPHASIS * last;
  }
  return samples;
}

const pieces = new Map(); // by name, the least recently used first

/** A piece of sound: `ready` is a promise of its samples, and `samples` has them once it is kept. */
function piece(name) {
  let entry = pieces.get(name);
  if (!entry) {
    entry = { ready: loadData(name).then((text) => (entry.samples = decodePiece(text))) };
    entry.ready.catch(() => pieces.delete(name));
  }
  pieces.delete(name);
  pieces.set(name, entry);
  if (pieces.size > KEPT_PIECES) pieces.delete(pieces.keys().next().value);
  return entry;
}

/** A recording's samples from `first` up to `stop`, with zeros beyond its ends, or a promise of their loading. */
function samplesOf(recording, first, stop) {
  const samples = new Float32Array(stop - first), missing = [];
  const last = Math.min(recording.pieces.length - 1, Math.floor((stop - 1) / PIECE));
  for (let number = Math.max(0, Math.floor(first / PIECE)); number <= last; number++) {
    const entry = piece(recording.pieces[number]), offset = number * PIECE - first;
    if (entry.samples) samples.set(entry.samples.subarray(Math.max(0, -offset), stop - number * PIECE), Math.max(0, offset));
    else missing.push(entry.ready);
  }
  return missing.length ? Promise.all(missing) : samples;
}

const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

let audioContext;

/** One playing of a stretch of the report's own copy, exact to the sample. `finished` settles at its end. */
class CopyPlayback {
  constructor(recording, start, end) {
    // At the sound's own rate, pieces join without a seam, and the browser's good resampler is used.
    audioContext ??= new AudioContext({ sampleRate: RATE });
    Object.assign(this, { start, end, sources: [], stopped: false, origin: null });
    this.finished = this.run(recording).finally(() => this.stop());
  }

  async run(recording) {
    await audioContext.resume();
    const stop = Math.round(this.end * RATE);
    let ended;
    for (let first = Math.round(this.start * RATE); first < stop && !this.stopped; ) {
      if (this.origin !== null && this.origin + first / RATE - audioContext.currentTime > AHEAD) {
        await sleep(0.5);
        continue;
      }
      const next = Math.min(stop, first + PIECE), samples = samplesOf(recording, first, next);
      if (samples instanceof Promise) {
        await samples;
        continue;
      }
      const source = audioContext.createBufferSource();
      const buffer = audioContext.createBuffer(1, samples.length, RATE);
      buffer.copyToChannel(samples, 0);
      source.buffer = buffer;
      source.connect(audioContext.destination);
      // `origin` is the context's time at the recording's start. A piece that came late moves it.
      const earliest = Math.ceil((audioContext.currentTime + LEAD) * RATE - first) / RATE;
      this.origin = Math.max(this.origin ?? -Infinity, earliest);
      source.start(this.origin + first / RATE);
      ended = new Promise((resolve) => { source.onended = resolve; });
      this.sources = [...this.sources.slice(-1), source];
      first = next;
    }
    await ended;
    await sleep(audioContext.outputLatency || 0);
  }

  /** The time in the recording that is being heard. */
  get time() {
    if (this.origin === null) return this.start;
    const heard = audioContext.currentTime - (audioContext.outputLatency || 0) - this.origin;
    return Math.max(this.start, Math.min(this.end, heard));
  }

  stop() {
    this.stopped = true;
    for (const source of this.sources) source.stop();
  }
}

/** A promise of an <audio> element for the recording's own file. It fails unless that has the right length. */
function openOriginal(recording) {
  return new Promise((resolve, reject) => {
    const audio = new Audio();
    const refuse = (why) => reject(new Error(`This recording cannot be played. The report has no copy of it, and ${why}. ` +
      "Run align-corpus with a higher --pictures to include it."));
    audio.preload = "metadata";
    audio.onerror = () => refuse(`${recording.path} is no longer where it was, or is in a format that this browser lacks`);
    audio.onloadedmetadata = () => {
      if (Math.abs(audio.duration - recording.duration) <= LENGTH_TOLERANCE) resolve(audio);
      else refuse(`the browser finds ${recording.path} to last ${audio.duration.toFixed(1)} s, not ${recording.duration.toFixed(1)} s`);
    };
    audio.src = recording.audio;
  });
}

/** One playing of a stretch of the recording's own file, which only a timer can stop. */
class FilePlayback {
  constructor(recording, start, end) {
    Object.assign(this, { start, end, audio: null, stopped: false });
    this.finished = this.run(recording).finally(() => this.stop());
  }

  async run(recording) {
    const audio = await recording.original;
    if (this.stopped) return;
    this.audio = audio;
    audio.currentTime = this.start;
    await audio.play().catch((fault) => { if (!this.stopped) throw fault; });
    while (!this.stopped && !audio.paused && audio.currentTime < this.end) {
      await sleep(Math.min(0.05, (this.end - audio.currentTime) / 2));
    }
  }

  get time() {
    return Math.min(this.end, this.audio?.currentTime ?? this.start);
  }

  stop() {
    if (!this.stopped) this.audio?.pause();
    this.stopped = true;
  }
}
