// Draws any half minute of the recording on ECG paper. Lengths are in millimetres, and times in seconds.
const ROWS = 3, ROW_SECONDS = 10, SPEED = 25, HEIGHT = 36, GAINS = [40, 20, 10, 5, 2.5];
const PAGE_SECONDS = ROWS * ROW_SECONDS;
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("recording").textContent);

// Undoes `_packed` of viewer.py.
async function unpacked(text) {
  const packed = new Blob([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))]);
  const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  let sum = 0;
  return Float64Array.from({ length: count }, (_, i) => {
    const word = bytes[i] | (bytes[count + i] << 8) | (bytes[2 * count + i] << 16) | (bytes[3 * count + i] << 24);
    return (sum += (word >>> 1) ^ -(word & 1));
  });
}

let times, labels, percents, sources, sought = [];
const KINDS = ["VF", "VT", "pause", "AF", "SVT"];
const SOURCES = { answered: ["as answered", { "text-decoration": "underline" }], similar: ["like an answered beat", { "font-style": "italic" }], given: ["as given", {}] };

// Takes the labels and episodes of `viewer_marks`. One can go to each kind of episode, pattern and label, the rarest first.
async function take(marks) {
  const arrays = await Promise.all([marks.times, marks.labels, marks.percents, marks.sources].map(unpacked));
  Object.assign(data, marks);
  [times, labels, percents, sources] = [arrays[0].map((time) => time / 1000), ...arrays.slice(1)];
  const from = (source) => times.filter((_, i) => data.sourceNames[sources[i]] === source);
  sought = [
    ...KINDS.map((kind) => [kind, data.episodes.filter((episode) => episode[0] === kind).map((episode) => episode[1])]),
    ...data.names.map((name, number) => [name, times.filter((_, i) => labels[i] === number)]).sort((a, b) => a[1].length - b[1].length),
    ...data.patterns,
    ["unreadable spans", data.unreadable.map((span) => span[0])],
    ["answered beats", from("answered")],
    ["beats relabelled as similar", from("similar")],
  ].filter(([, places]) => places.length);
  const chosen = byId("sought").value;
  byId("sought").replaceChildren(...sought.map(([name, places]) => new Option(`${name} (${places.length})`, name, false, name === chosen)));
}

// The samples from `first` to `stop`, with NaN in gaps and past the end.
async function samples(first, stop) {
  const values = new Float64Array(stop - first).fill(NaN);
  for (let number = Math.floor(first / data.blockSize); number * data.blockSize < stop; number++) {
    const block = data.blocks[number];
    if (!block) break;
    (await unpacked(block.values)).forEach((value, i) => {
      const place = number * data.blockSize + i - first;
      if (place >= 0 && place < values.length) values[place] = block.level + block.step * value;
    });
  }
  const placeOf = (time) => Math.max(0, Math.round(time * data.fs) - first);
  for (const [from, to] of data.gaps) values.fill(NaN, placeOf(from), placeOf(to));
  return values;
}

function clock(seconds) {
  const two = (number) => String(Math.floor(number) % 60).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${two(seconds / 60)}:${two(seconds)}`;
}

// The middle and the height of the values, without this share at each end.
function extent(values, share) {
  const sorted = values.filter(Number.isFinite).sort();
  const [low, high] = [share, 1 - share].map((place) => sorted[Math.round(place * (sorted.length - 1))]);
  return { middle: (low + high) / 2, height: high - low || 0 };
}

// Millimetres to the file's unit: the usual gain, unless the signal is too tall or too small for it.
function gainFor(height) {
  const room = (HEIGHT - 8) / (height || 1);
  const usual = data.calibrated && GAINS.find((gain) => gain <= room && (gain <= 10 || room > 60));
  return { gain: usual || 0.8 * room, usual: Boolean(usual) };
}

// A row grows to hold a tall beat. Only what would take more than twice the height is drawn at a lower gain.
function row(start, values, gain, marked) {
  const { middle, height: swing } = extent(values, 0);
  const shrunk = 2 ** Math.max(0, Math.ceil(Math.log2((swing * gain) / (2 * HEIGHT - 8))));
  const height = Math.max(HEIGHT, Math.ceil((swing * gain) / shrunk + 8));
  const x = (time) => Math.min(Math.max(time - start, 0), ROW_SECONDS) * SPEED;
  const within = (from, to) => to > start && from < start + ROW_SECONDS;
  const band = (from, to, fill, opacity) => element("rect", { x: x(from), width: x(to) - x(from), height, fill, opacity });
  const svg = element("svg", { viewBox: `0 0 ${ROW_SECONDS * SPEED} ${height}`, "data-start": start, role: "img", "aria-label": `ECG from ${clock(start)}` });
  svg.append(band(start, Infinity, "url(#grid)", 1));
  for (const [from, to] of data.unreadable) if (within(from, to)) svg.append(band(from, to, "#777", 0.3));
  for (const [kind, from, to] of data.episodes) {
    if (!within(from, to)) continue;
    const name = element("text", { x: x(from) + 1, y: height - 5, "font-size": 3.5, "font-weight": "bold" }, kind);
    svg.append(band(from, to, data.colours[kind], 0.18), name);
  }
  if (within(marked, marked + 0.001)) svg.appendChild(band(marked - 0.12, marked + 0.12, "#56B4E9", 0.3)).classList.add("marked");

  const points = Array.from(values, (value, i) => {
    if (Number.isNaN(value)) return "";
    const y = (height + 4) / 2 - ((value - middle) * gain) / shrunk;
    return `${Number.isFinite(values[i - 1]) ? "L" : "M"}${((i / data.fs) * SPEED).toFixed(2)} ${y.toFixed(2)}`;
  });
  svg.append(element("path", { class: "trace", d: points.join(""), fill: "none", stroke: "#000", "stroke-width": 0.28, "stroke-linejoin": "round" }));
  times.forEach((time, i) => {
    if (!within(time, time + 0.0005)) return;
    const name = data.names[labels[i]];
    const style = name === "N" ? {} : { "font-weight": "bold", fill: "#B34700" };
    const [how, sign] = SOURCES[data.sourceNames[sources[i]]] ?? [percents[i] < 0 ? "" : `probability ${percents[i]}%`, {}];
    const label = element("text", { class: "label", x: x(time), y: 3.8, "font-size": 3.5, "text-anchor": data.byBeat ? "middle" : "start", ...style, ...sign }, name);
    label.append(element("title", {}, `${time.toFixed(2)} s` + (how && `, ${how}`)));
    svg.append(label);
  });
  svg.append(element("text", { x: 1, y: height - 1, "font-size": 3, fill: "#555" }, clock(start) + (shrunk > 1 ? `, at 1/${shrunk} of the gain` : "")));
  return svg;
}

// `marked` is the place that was last gone to. `turn` lets a later request overtake an earlier one.
let start = 0, marked = -1, turn = 0;

async function show(from, mark = -1) {
  start = Math.max(0, Math.min(Math.floor(from), Math.ceil(data.seconds - PAGE_SECONDS)));
  marked = mark;
  const mine = ++turn;
  const starts = Array.from({ length: ROWS }, (_, i) => start + i * ROW_SECONDS).filter((time) => time < data.seconds);
  const rows = await Promise.all(starts.map((time) => samples(Math.round(time * data.fs), Math.round((time + ROW_SECONDS) * data.fs))));
  if (mine !== turn) return;
  // One artefact must not shrink the beats.
  const heights = rows.map((values) => extent(values, 0.002).height).sort((a, b) => a - b);
  const { gain, usual } = gainFor(heights[Math.floor(heights.length / 2)]);
  byId("paper").replaceChildren(...rows.map((values, i) => row(starts[i], values, gain, marked)));
  byId("time").value = clock(start);
  const places = soughtPlaces(), number = places.findIndex((time) => Math.abs(time - marked) < 0.002);
  byId("place").textContent = number < 0 ? "" : `${number + 1} of ${places.length}`;
  const blocks = [start, Math.min(start + PAGE_SECONDS, data.seconds) - 1].map((time) => data.blocks[Math.floor((Math.max(time, 0) * data.fs) / data.blockSize)]);
  byId("scale").textContent =
    `Lead ${[...new Set(blocks.map((block) => block.lead))].join(", then ")}${data.filtered ? `, filtered and at ${data.fs} Hz` : ""}. A large square is 0.2 s` +
    `${usual ? ` and ${5 / gain} mV` : "; the height is scaled to fit"}. Grey is unreadable. Point at a label for its probability.`;
  const perSecond = byId("shown").dataset.width / data.seconds;
  byId("shown").setAttribute("x", start * perSecond);
  byId("shown").setAttribute("width", Math.min(PAGE_SECONDS, data.seconds - start) * perSecond);
}

const soughtPlaces = () => sought[byId("sought").selectedIndex]?.[1] ?? [];
// Seconds from `h:mm:ss`, `m:ss` or `s`, or NaN.
const secondsIn = (text) => (text.trim() ? text.split(":").reduce((sum, part) => 60 * sum + Number(part), 0) : NaN);

// On a narrow screen the paper scrolls sideways, to the place itself. The page scrolls only if the reader asked to go there.
async function showAround(time, scrollsPage = true) {
  await show(time - PAGE_SECONDS / 2, time);
  const mark = byId("paper").querySelector(".marked");
  if (!mark) return;
  const [paper, own] = [byId("paper"), mark].map((one) => one.getBoundingClientRect());
  byId("paper").scrollLeft += own.left + own.width / 2 - paper.left - paper.width / 2;
  if (scrollsPage) for (const one of [byId("controls"), mark]) one.scrollIntoView({ block: "nearest", inline: "nearest" });
}

function step(forward, scrollsPage = true) {
  const places = soughtPlaces(), now = marked < 0 ? start - 0.003 : marked;
  const found = forward ? places.find((time) => time > now + 0.002) : places.findLast((time) => time < now - 0.002);
  return places.length && showAround(found ?? places.at(forward ? 0 : -1), scrollsPage);
}

byId("earlier").onclick = () => show(start - PAGE_SECONDS);
byId("later").onclick = () => show(start + PAGE_SECONDS);
byId("previous").onclick = () => step(false);
byId("next").onclick = byId("sought").onchange = () => step(true);
byId("time").onchange = ({ target }) => {
  const seconds = secondsIn(target.value);
  show(Number.isFinite(seconds) ? seconds : start);
};
// A review replaces the timeline and the tables, so the document listens for them.
document.addEventListener("click", ({ target, clientX, clientY }) => {
  const button = target.closest("button[data-time]");
  if (button) showAround(Number(button.dataset.time));
  if (!target.closest("#timeline")) return;
  const { x } = new DOMPoint(clientX, clientY).matrixTransform(byId("timeline").getScreenCTM().inverse());
  show((x / byId("shown").dataset.width) * data.seconds - PAGE_SECONDS / 2);
});
await take(data);
await (KINDS.includes(sought[0]?.[0]) ? step(true, false) : show(0));
