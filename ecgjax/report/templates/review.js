// Sends a reviewer's answers, and brings the page up to date. It follows viewer.js, whose names it uses.
// `judged` is the place that an answer is for. `picked` is its time if the reviewer chose it, and null for a question.
let judged = { time: null, label: null }, picked = null, busy = false;
// The changes that were made, and those that the report shows. It is asked for once at a time.
let changes = 0, reported = 0;
const skipped = [];

async function ask(path, body = {}) {
  const answer = await fetch(path, { method: "POST", body: JSON.stringify(body) }).catch(() => {
    throw new Error("The review has stopped, and this was not saved. Start ecgjax review again.");
  });
  const content = await answer.json();
  if (!answer.ok) throw new Error(content.detail);
  return content;
}

function say(text, isError = false) {
  byId("said").textContent = text;
  byId("said").classList.toggle("error", isError);
}

// One request at a time: a key that is pressed meanwhile would answer for a beat that nobody has seen.
async function send(path, correction = {}, pick = picked) {
  if (busy) return;
  byId("bar").classList.toggle("busy", (busy = true));
  try {
    const { said, panel } = await ask(path, { ...correction, picked: pick, skipped });
    picked = pick;
    showPanel(panel);
    say(said);
    if (path !== "panel" && changes++ === reported) showReport();
  } catch (problem) {
    say(problem.message, true);
  }
  byId("bar").classList.toggle("busy", (busy = false));
}

function showPanel(panel) {
  judged = panel;
  byId("panel").innerHTML = panel.html;
  const what = picked === null ? "Question" : panel.label ? "Beat" : "No beat";
  byId("target").textContent = panel.time === null ? "" : `${what} at ${clock(panel.time)}${panel.label ? `, now ${panel.label}` : ""}.`;
  const box = byId("context");
  if (box) box.scrollLeft = (box.scrollWidth - box.clientWidth) / 2;
  if (picked === null) scrollTo({ top: 0 });
  else show(start, panel.time);
}

// The parts of the report are swapped for new ones. What the reader had unfolded stays so, and the paper stays in place.
async function showReport() {
  const wanted = changes, report = await ask("report").catch(() => say("The report below is not up to date. Reload the page.", true));
  if (report && wanted < changes) return showReport();
  reported = changes;
  if (!report) return;
  const page = new DOMParser().parseFromString(report.html, "text/html"), top = byId("paper").getBoundingClientRect().top;
  for (const part of page.querySelectorAll("[data-live]")) {
    for (const details of part.querySelectorAll("details[id]")) details.open = byId(details.id)?.open ?? details.open;
    byId(part.id).replaceWith(part);
  }
  if (picked !== null) scrollBy(0, byId("paper").getBoundingClientRect().top - top);
  await take(report.marks);
  await show(start, marked);
}

function exactly(seconds) {
  const hundredths = Math.round(100 * seconds);
  return `${clock(hundredths / 100)}.${String(hundredths % 100).padStart(2, "0")}`;
}

for (const button of document.querySelectorAll("[data-label]")) {
  button.onclick = () => judged.time !== null && send("answer", { time_s: judged.time, label: button.dataset.label });
}
for (const button of document.querySelectorAll("[data-here]")) {
  button.onclick = () => {
    if (picked === null) say("First click on the paper, where the span starts or ends.", true);
    else byId(button.dataset.here).value = exactly(picked);
  };
}
for (const button of document.querySelectorAll("[data-span]")) {
  button.onclick = () => {
    const [from, to] = ["from", "to"].map((id) => secondsIn(byId(id).value));
    if (!(to > from)) return say("Give the span a start and a later end, as in 0:01:30.", true);
    return send("answer", { time_s: from, end_s: Math.min(to, data.seconds), label: button.dataset.span }, picked ?? from);
  };
}
byId("skip").onclick = () => {
  if (!busy && picked === null && judged.time !== null) skipped.push(judged.time);
  send("panel", {}, null);
};
byId("undo").onclick = () => send("undo");
byId("panel").onclick = ({ target }) => {
  const beat = target.closest("#similar svg");
  if (beat) send("panel", {}, Number(beat.dataset.time));
};
byId("paper").onclick = ({ target, clientX, shiftKey }) => {
  const strip = target.closest("svg");
  if (!strip) return;
  const { left, width } = strip.getBoundingClientRect();
  const time = Math.min(Number(strip.dataset.start) + ((clientX - left) / width) * ROW_SECONDS, data.seconds);
  if (!shiftKey || picked === null) return send("panel", {}, time);
  [byId("from").value, byId("to").value] = [Math.min(picked, time), Math.max(picked, time)].map(exactly);
  return say("Now say what that span is, above the paper.");
};
addEventListener("keydown", (event) => {
  const key = { Delete: "x", Escape: "q" }[event.key] ?? event.key.toLowerCase();
  const isOthers = event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z") || event.target.matches("input, select");
  const button = [...document.querySelectorAll("[data-key]")].find((one) => one.dataset.key === key);
  if (isOthers || event.repeat || !button) return;
  event.preventDefault();
  button.click();
});
await send("panel");
