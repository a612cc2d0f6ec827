// Shows the end of a live stream on ECG paper, once a second. Lengths are in millimetres.
const SECONDS = 10, WIDTH = 250, TOP = 7, ROW = 33, NARROW_ROW = 18;
// As in `predict`, a lead that is constant for so long has fallen off.
const STALLED_SECONDS = 5, FLAT_SECONDS = 1.5, NOW_SECONDS = 1, SILENT_SECONDS = 3;
// `watching` lets a later call end an earlier one.
let watching = 0;

async function watch(id) {
  const turn = ++watching, path = `v1/streams/${encodeURIComponent(id)}`;
  byId("stream-id").value = id;
  byId("live").hidden = byId("trend").hidden = byId("stream-downloads").hidden = true;
  byId("stream-state").textContent = "";
  showWarnings([]);
  showWarnings([], "stream-episodes", "error");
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
      shown = { values: samples.map((sample) => [sample].flat()), leads: state.summary.leads, first, count };
      if (state.length !== grew.length) grew = { length: state.length, at: Date.now() };
      byId("stream-state").textContent = soFar(state);
      showWarnings(signsOfTrouble(samples, state, (Date.now() - grew.at) / 1000));
      showWarnings(latestEpisodes(state, first), "stream-episodes", "error");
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

function showWarnings(texts, id = "stream-warnings", className = "warning") {
  if (texts.join("") === byId(id).textContent) return;
  byId(id).replaceChildren(...texts.map((textContent) => Object.assign(document.createElement("p"), { className, textContent })));
}

// Whether an episode or an unreadable span goes on, as far as there are labels.
const isNow = (span, state) => span.end_s > state.labelled_to / state.summary.fs - NOW_SECONDS;

// A sentence for each kind of episode from the sample `first` on.
function latestEpisodes(state, first) {
  const latest = new Map(state.summary.episodes.filter((one) => one.end_s * state.summary.fs > first).map((one) => [one.kind, one]));
  return [...latest.values()].map((one) => `${KINDS[one.kind].name}, ${isNow(one, state) ? "now" : "just before"}.`);
}

function signsOfTrouble(samples, state, silentSeconds) {
  const { fs, unreadable } = state.summary;
  const signs = [], latest = samples.slice(-Math.ceil(FLAT_SECONDS * fs)).map((sample) => [sample].flat());
  if (silentSeconds >= STALLED_SECONDS) signs.push(`No new samples have come for ${Math.round(silentSeconds)} s or more. This is not live.`);
  const isFlat = (value, lead) => latest.every((sample) => sample[lead] === value);
  if (latest.length >= FLAT_SECONDS * fs && latest[0].some(isFlat)) signs.push("The signal is flat or missing now. A lead may have fallen off.");
  else if (unreadable.some((span) => isNow(span, state))) signs.push("The signal is unreadable now. Look at it: a grave rhythm can pass for noise.");
  return signs;
}

function showClosed(result, shown) {
  byId("stream-state").textContent = `Closed. ${result.finding}`;
  showWarnings(result.summary.warnings);
  showWarnings([], "stream-episodes");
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

function soFar({ summary, beats, labelled_to }) {
  const counts = Object.entries(summary.counts).filter(([, count]) => count).map(([name, count]) => `${count} ${name}`);
  const rate = summary.heart_rate.mean ? `, at a mean of ${Math.round(summary.heart_rate.mean)} bpm` : "";
  // The last beat says nothing of a heart that has given none since.
  const last = beats.at(-1), silence = labelled_to / summary.fs - (last?.time_s ?? 0);
  const latest = last?.source && silence >= SILENT_SECONDS ? `No beat for ${Math.round(silence)} s.` : `The latest is ${last?.label || "none"}.`;
  const labels = counts.length ? ` Labels: ${counts.join(", ")}. ${latest}` : "";
  return `Provisional: ${summary.beats} beats in ${Math.round(summary.duration_s)} s${rate}.${labels}`;
}

// Each lead has a row of its own, and is scaled to fit it.
function draw(state, { values, leads, first, count }) {
  const wasHidden = byId("live").hidden, row = leads.length > 3 ? NARROW_ROW : ROW, height = TOP + row * leads.length;
  byId("live").hidden = false;
  byId("paper").setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);
  if (wasHidden) byId("paper").parentElement.scrollLeft = byId("paper").clientWidth;
  const x = (sample) => Math.min(Math.max(((sample - first) / count) * WIDTH, 0), WIDTH);
  const traces = leads.map((_, lead) => {
    const own = values.map((sample) => sample[lead]), known = Float64Array.from(own.filter((value) => value !== null)).sort();
    const y = (value) => TOP + row * (lead + 1) - 2 - ((value - known[0]) / (known.at(-1) - known[0] || 1)) * (row - 2);
    const pen = (i) => (typeof own[i - 1] === "number" ? "L" : "M");
    return own.map((value, i) => (value === null ? "" : `${pen(i)}${x(first + i).toFixed(2)} ${y(value).toFixed(2)}`)).join("");
  });
  byId("trace").setAttribute("d", traces.join(""));
  byId("lead-names").replaceChildren(...leads.map((name, lead) => element("text", { x: WIDTH - 1, y: TOP + row * lead + 3, "text-anchor": "end" }, name)));
  byId("unlabelled").setAttribute("x", x(state.labelled_to));
  byId("unlabelled").setAttribute("width", WIDTH - x(state.labelled_to));
  const bands = [...state.summary.unreadable, ...state.summary.episodes].flatMap(({ kind, start_s, end_s }) => {
    const [left, right] = [start_s, end_s].map((time) => x(time * state.summary.fs));
    const band = element("rect", { x: left, width: right - left, height, fill: KINDS[kind]?.colour ?? "#777", opacity: 0.2 });
    return right > left ? [band, element("text", { x: left + 1, y: height - 1 }, kind)] : [];
  });
  byId("bands").replaceChildren(...bands);
  const beats = state.beats.filter((beat) => beat.sample >= first && beat.sample < first + count);
  const style = (label) => (label === "N" ? {} : { "font-weight": "bold", fill: "#B34700" });
  byId("labels").replaceChildren(...beats.map(({ sample, label }) => element("text", { x: x(sample) - 1.2, y: 4, ...style(label) }, label)));
}

byId("watch").onsubmit = (event) => {
  event.preventDefault();
  // The address keeps the id for a reload.
  history.replaceState(history.state, "", `#${encodeURIComponent(byId("stream-id").value.trim())}`);
  window.onhashchange();
};
// A sender prints this page's address with its stream's id after the #.
window.onhashchange = () => location.hash.length > 1 && watch(location.hash.slice(1));
window.onhashchange();
