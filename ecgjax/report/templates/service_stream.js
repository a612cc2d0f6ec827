// Shows the end of a live stream on ECG paper, once a second. Lengths are in millimetres.
const SECONDS = 10, WIDTH = 250, TOP = 7, BOTTOM = 38;
// `watching` lets a later call end an earlier one.
let watching = 0;

async function watch(id) {
  const turn = ++watching, path = `v1/streams/${encodeURIComponent(id)}`;
  byId("stream-id").value = id;
  byId("live").hidden = true;
  byId("stream-state").textContent = "";
  for (let since = 0; turn === watching; await sleep(1)) {
    try {
      const state = await ask("GET", `${path}?since=${since}`);
      const count = Math.round(SECONDS * state.summary.fs), first = Math.max(0, state.length - count);
      const samples = state.provisional ? await ask("GET", `${path}/samples/${first}?count=${count}`) : [];
      if (turn !== watching) return;
      showError("stream-error", "");
      byId("live").hidden = !state.provisional;
      byId("stream-state").textContent = state.provisional ? soFar(state) : `Closed. ${state.finding}`;
      if (!state.provisional) return;
      draw(state, samples.map((sample) => (Array.isArray(sample) ? sample[0] : sample)), first, count);
      since = Math.min(first, state.beats.at(-1)?.sample ?? since);
    } catch (problem) {
      if (turn !== watching) return;
      showError("stream-error", problem.detail ?? String(problem));
      if (problem.status === 404) return;
    }
  }
}

function soFar({ summary, beats }) {
  const counts = Object.entries(summary.counts).filter(([, count]) => count).map(([name, count]) => `${count} ${name}`);
  const rate = summary.heart_rate.mean ? `, at a mean of ${Math.round(summary.heart_rate.mean)} bpm` : "";
  const labels = counts.length ? ` Labels: ${counts.join(", ")}. The latest is ${beats.at(-1)?.label || "none"}.` : "";
  return `Provisional: ${summary.beats} beats in ${Math.round(summary.duration_s)} s${rate}.${labels}`;
}

function draw(state, values, first, count) {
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
  for (const beat of state.beats.filter((beat) => beat.sample >= first)) {
    const label = document.createElementNS("http://www.w3.org/2000/svg", "text");
    const style = beat.label === "N" ? {} : { "font-weight": "bold", fill: "#B34700" };
    for (const [key, value] of Object.entries({ x: x(beat.sample) - 1.2, y: 4, ...style })) label.setAttribute(key, value);
    label.textContent = beat.label;
    byId("labels").append(label);
  }
}

byId("watch").onsubmit = (event) => {
  event.preventDefault();
  watch(byId("stream-id").value.trim());
};
// A sender prints this page's address with its stream's id after the #.
window.onhashchange = () => location.hash.length > 1 && watch(location.hash.slice(1));
window.onhashchange();
