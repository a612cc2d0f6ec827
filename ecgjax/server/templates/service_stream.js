// Shows the end of a live stream on ECG paper, once a second. Lengths are in millimetres.
const SECONDS = 10, WIDTH = 250, TOP = 7, BOTTOM = 38;
// As in `predict`, a lead that is constant for so long has fallen off.
const STALLED_SECONDS = 5, FLAT_SECONDS = 1.5;
// `watching` lets a later call end an earlier one.
let watching = 0;

async function watch(id) {
  const turn = ++watching, path = `v1/streams/${encodeURIComponent(id)}`;
  byId("stream-id").value = id;
  byId("live").hidden = byId("trend").hidden = byId("stream-downloads").hidden = true;
  byId("stream-state").textContent = "";
  showWarnings([]);
  // What was drawn last, and when the stream last grew.
  let shown = null, grew = { length: -1 };
  for (let since = 0; turn === watching; await sleep(1)) {
    try {
      const state = await ask("GET", `${path}?since=${since}`);
      const count = Math.round(SECONDS * state.summary.fs), first = Math.max(0, state.length - count);
      const samples = state.provisional ? await ask("GET", `${path}/samples/${first}?count=${count}`) : [];
      if (turn !== watching) return;
      showError("stream-error", "");
      if (!state.provisional) return showClosed(state, shown);
      shown = { values: samples.map((sample) => (Array.isArray(sample) ? sample[0] : sample)), first, count };
      if (state.length !== grew.length) grew = { length: state.length, at: Date.now() };
      byId("stream-state").textContent = soFar(state);
      showWarnings(signsOfTrouble(samples, state.summary.fs, (Date.now() - grew.at) / 1000));
      draw(state, shown);
      since = Math.min(first, state.beats.at(-1)?.sample ?? since);
    } catch (problem) {
      if (turn !== watching) return;
      // The stream was closed between the two questions, and the next turn gets its result.
      if (problem.status === 409 && problem.detail.includes("is closed")) continue;
      showError("stream-error", problem.detail ?? String(problem));
      if (problem.status === 404) return;
    }
  }
}

function showWarnings(texts) {
  if (texts.join("") === byId("stream-warnings").textContent) return;
  const paragraph = (textContent) => Object.assign(document.createElement("p"), { className: "warning", textContent });
  byId("stream-warnings").replaceChildren(...texts.map(paragraph));
}

function signsOfTrouble(samples, fs, silentSeconds) {
  const signs = [], latest = samples.slice(-Math.ceil(FLAT_SECONDS * fs)).map((sample) => [sample].flat());
  if (silentSeconds >= STALLED_SECONDS) signs.push(`No new samples have come for ${Math.round(silentSeconds)} s or more. This is not live.`);
  const isFlat = (value, lead) => latest.every((sample) => sample[lead] === value);
  if (latest.length >= FLAT_SECONDS * fs && latest[0].some(isFlat)) signs.push("The signal is flat or missing now. A lead may have fallen off.");
  return signs;
}

function showClosed(result, shown) {
  byId("stream-state").textContent = `Closed. ${result.finding}`;
  showWarnings(result.summary.warnings);
  offerDownloads("stream-downloads", {
    [`stream.${"share" in result.summary ? "beats" : "segments"}.csv`]: asCsv(result.beats),
    "stream.summary.json": JSON.stringify(result.summary, null, 2),
  });
  byId("stream-downloads").hidden = false;
  if (shown) draw({ ...result, labelled_to: Infinity }, shown);
  if ("share" in result.summary && result.beats.length > 1) drawRates(result);
}

// As in every table of ecgjax, text that a spreadsheet would run as a formula gets an apostrophe.
function asCsv(rows) {
  const text = (value) => value.replace(/^(?='*([=@\t\r]|\s*[-+=@].))/s, "'").replace(/^.*[",\n].*$/s, (all) => `"${all.replaceAll('"', '""')}"`);
  const line = (cells) => `${cells.map((cell) => (typeof cell === "string" ? text(cell) : cell)).join(",")}\n`;
  return [Object.keys(rows[0] ?? { sample: 0, time_s: 0, label: 0 }), ...rows.map(Object.values)].map(line).join("");
}

// No rate is drawn across an unreadable span.
function drawRates({ beats, summary }) {
  const starts = summary.unreadable.map((span) => span.start_s), points = [];
  for (let i = 1, next = 0; i < beats.length; i++) {
    const [from, to] = [beats[i - 1].time_s, beats[i].time_s];
    while (starts[next] < from) next++;
    if (!(starts[next] < to)) points.push([to, 60 / (to - from)]);
  }
  const fastest = 50 * Math.ceil(points.reduce((most, [, rate]) => Math.max(most, rate), 100) / 50);
  const dots = points.map(([time, rate]) => `M${((time / summary.duration_s) * WIDTH).toFixed(1)} ${(40 - (40 * rate) / fastest).toFixed(1)}h0`);
  byId("rates").setAttribute("d", [...new Set(dots)].join(""));
  byId("fastest").textContent = `${fastest} bpm`;
  byId("duration").textContent = `${Math.round(summary.duration_s)} s`;
  byId("trend").hidden = false;
}

function soFar({ summary, beats }) {
  const counts = Object.entries(summary.counts).filter(([, count]) => count).map(([name, count]) => `${count} ${name}`);
  const rate = summary.heart_rate.mean ? `, at a mean of ${Math.round(summary.heart_rate.mean)} bpm` : "";
  const labels = counts.length ? ` Labels: ${counts.join(", ")}. The latest is ${beats.at(-1)?.label || "none"}.` : "";
  return `Provisional: ${summary.beats} beats in ${Math.round(summary.duration_s)} s${rate}.${labels}`;
}

function draw(state, { values, first, count }) {
  byId("live").hidden = false;
  const x = (sample) => ((sample - first) / count) * WIDTH;
  const known = Float64Array.from(values.filter((value) => value !== null)).sort();
  const y = (value) => BOTTOM - ((value - known[0]) / (known.at(-1) - known[0] || 1)) * (BOTTOM - TOP);
  const points = values.map((value, i) => {
    if (value === null) return "";
    return `${typeof values[i - 1] === "number" ? "L" : "M"}${x(first + i).toFixed(2)} ${y(value).toFixed(2)}`;
  });
  byId("trace").setAttribute("d", points.join(""));
  const reached = Math.min(Math.max(x(state.labelled_to), 0), WIDTH);
  byId("unlabelled").setAttribute("x", reached);
  byId("unlabelled").setAttribute("width", WIDTH - reached);
  byId("labels").replaceChildren();
  for (const beat of state.beats.filter((beat) => beat.sample >= first && beat.sample < first + count)) {
    const label = document.createElementNS("http://www.w3.org/2000/svg", "text");
    const style = beat.label === "N" ? {} : { "font-weight": "bold", fill: "#B34700" };
    for (const [key, value] of Object.entries({ x: x(beat.sample) - 1.2, y: 4, ...style })) label.setAttribute(key, value);
    label.textContent = beat.label;
    byId("labels").append(label);
  }
}

byId("watch").onsubmit = (event) => {
  event.preventDefault();
  // The address keeps the id for a reload.
  history.replaceState(null, "", `#${encodeURIComponent(byId("stream-id").value.trim())}`);
  window.onhashchange();
};
// A sender prints this page's address with its stream's id after the #.
window.onhashchange = () => location.hash.length > 1 && watch(location.hash.slice(1));
window.onhashchange();
