
// Drawing on canvases: the waveform, the spectrogram and the time axis.

const WINDOW = 0.01; // seconds of a Gaussian window, which is Praat's broad-band setting of 0.005
const DYNAMIC_RANGE = 60; // dB from black to white
const TOP_FREQUENCY = Math.min(8000, RATE / 2);
const FFT_SIZE = 2 ** Math.ceil(Math.log2(1.5 * WINDOW * RATE));
const LABEL_FONT = "11px system-ui, sans-serif";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const clamp = (value, least, most) => Math.max(least, Math.min(most, value));

/** A time as a player shows it: 1:02.5, or 1:00:02.5. */
function clock(seconds, decimals = 1) {
  const rounded = Number(seconds.toFixed(decimals)), minutes = Math.floor(rounded / 60);
  const start = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}`;
  return `${start}:${(rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0")}`;
}

/** Clear a canvas, and give its context, which counts in CSS pixels, with its width and height. */
function surface(canvas) {
  const width = Math.max(1, canvas.clientWidth), height = Math.max(1, canvas.clientHeight);
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(canvas.width / width, canvas.height / height);
  pen.font = LABEL_FONT;
  return { pen, width, height };
}

function drawMessage({ pen, width, height }, message) {
  Object.assign(pen, { fillStyle: colour("faint"), font: "13px system-ui, sans-serif", textAlign: "center" });
  pen.fillText(message, width / 2, height / 2 + 4, width - 8);
}

/** Draw the outline of the sound from `start` to `end` seconds, from the peak level of each block. */
function drawPeaks({ pen, width, height }, peaks, start, end, ink) {
  const tops = new Float32Array(width), perColumn = ((end - start) * RATE) / BLOCK / width;
  for (let x = 0; x < width; x++) {
    const first = (start * RATE) / BLOCK + x * perColumn, stop = Math.min(peaks.length, first + perColumn);
    let level = 0;
    for (let block = Math.floor(first); block < stop; block++) if (peaks[block] > level) level = peaks[block];
    tops[x] = amplitude(level);
  }
  const scale = (0.47 * height) / Math.max(0.002, ...tops);
  pen.fillStyle = ink;
  tops.forEach((top, x) => pen.fillRect(x, height / 2 - top * scale - 0.25, 1, 2 * top * scale + 0.5));
}

/** Draw `samples` across the canvas. The scale fits them, but is never finer than for a peak of `least`. */
function drawWaveform({ pen, width, height }, samples, least) {
  let peak = least;
  for (let i = 0; i < samples.length; i++) peak = Math.max(peak, Math.abs(samples[i]));
  const y = (sample) => height / 2 - (0.47 * height * sample) / peak, perColumn = samples.length / width;
  pen.fillStyle = pen.strokeStyle = colour("ink");
  if (perColumn < 6) {
    pen.beginPath();
    pen.lineJoin = "round";
    samples.forEach((sample, i) => pen.lineTo(i / perColumn, y(sample)));
    pen.stroke();
    return;
  }
  for (let x = 0; x < width; x++) {
    let low = Infinity, high = -Infinity;
    for (let i = Math.floor(x * perColumn); i <= (x + 1) * perColumn && i < samples.length; i++) {
      low = Math.min(low, samples[i]);
      high = Math.max(high, samples[i]);
    }
    pen.fillRect(x, y(high) - 0.4, 1, y(low) - y(high) + 0.8);
  }
}

const table = (length, value) => Float64Array.from({ length }, (_, i) => value(i));
const COSINES = table(FFT_SIZE / 2, (i) => Math.cos((2 * Math.PI * i) / FFT_SIZE));
const SINES = table(FFT_SIZE / 2, (i) => -Math.sin((2 * Math.PI * i) / FFT_SIZE));
const REVERSED = Uint16Array.from({ length: FFT_SIZE }, (_, i) =>
  parseInt([...(i + FFT_SIZE).toString(2).slice(1)].reverse().join(""), 2));
const GAUSSIAN = table(FFT_SIZE, (i) => Math.exp(-48 * ((i - FFT_SIZE / 2) / (WINDOW * RATE)) ** 2));
const real = new Float64Array(FFT_SIZE), imaginary = new Float64Array(FFT_SIZE);

/** Add to `power` the pre-emphasised power spectrum of the window around `samples[centre]`. */
function addSpectrum(power, samples, centre) {
  for (let i = 0, at = centre - FFT_SIZE / 2; i < FFT_SIZE; i++, at++) {
    real[REVERSED[i]] = GAUSSIAN[i] * (samples[at] - 0.97 * samples[at - 1]);
  }
  imaginary.fill(0);
  for (let half = 1; half < FFT_SIZE; half *= 2) {
    for (let k = 0; k < half; k++) {
      const cosine = COSINES[(k * FFT_SIZE) / 2 / half], sine = SINES[(k * FFT_SIZE) / 2 / half];
      for (let a = k, b = k + half; a < FFT_SIZE; a += 2 * half, b += 2 * half) {
        const x = real[b] * cosine - imaginary[b] * sine, y = real[b] * sine + imaginary[b] * cosine;
        real[b] = real[a] - x;
        imaginary[b] = imaginary[a] - y;
        real[a] += x;
        imaginary[a] += y;
      }
    }
  }
  for (let bin = 0; bin < power.length; bin++) power[bin] += real[bin] ** 2 + imaginary[bin] ** 2;
}

/** Draw the spectrogram of `samples`, which have `FFT_SIZE` more at each end. `least` is as for the waveform. */
function drawSpectrogram({ pen, width, height }, samples, least) {
  const bins = Math.round((TOP_FREQUENCY / RATE) * FFT_SIZE) + 1, perColumn = (samples.length - 2 * FFT_SIZE) / width;
  const windows = clamp(Math.ceil(perColumn / (0.0025 * RATE)), 1, 4); // so that pitch pulses make no moiré
  const power = new Float32Array(width * bins);
  for (let x = 0; x < width; x++) {
    const column = power.subarray(x * bins, (x + 1) * bins);
    for (let k = 0; k < windows; k++) {
      addSpectrum(column, samples, FFT_SIZE + Math.round((x + (k + 0.5) / windows) * perColumn));
    }
  }
  let black = windows * (0.05 * least * WINDOW * RATE) ** 2;
  for (let i = 0; i < power.length; i++) if (power[i] > black) black = power[i];
  const image = new ImageData(width, bins), fade = 10 / Math.LN10 / DYNAMIC_RANGE;
  for (let x = 0; x < width; x++) {
    for (let bin = 0; bin < bins; bin++) {
      const at = 4 * ((bins - 1 - bin) * width + x);
      image.data[at] = image.data[at + 1] = image.data[at + 2] = 275 * fade * Math.log(black / power[x * bins + bin]) - 20;
      image.data[at + 3] = 255;
    }
  }
  const picture = Object.assign(document.createElement("canvas"), { width, height: bins });
  picture.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(picture, 0, 0.5, width, bins - 1, 0, 0, width, height);
}

function drawAxis({ pen, width }, start, end) {
  const steps = [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600];
  const step = steps.find((seconds) => (seconds * width) / (end - start) >= 85) ?? 3600 * Math.ceil((end - start) / 40 / width);
  const decimals = Math.max(0, Math.ceil(-Math.log10(step) - 1e-9));
  pen.fillStyle = colour("faint");
  for (let tick = Math.ceil(start / step); tick * step < end; tick++) {
    const x = Math.round(((tick * step - start) / (end - start)) * width), label = clock(tick * step, decimals);
    pen.fillRect(x, 0, 1, 7);
    if (x + 3 + pen.measureText(label).width < width) pen.fillText(label, x + 3, 16);
  }
}
