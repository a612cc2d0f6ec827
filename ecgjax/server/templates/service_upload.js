// Sends the chosen files, and shows their report.
const QUESTIONS = { fs: "The file states no sampling rate. Enter it below.", lead: "Choose the lead below." };
let chosen = [], sending = null;

function choose(files) {
  if (!files.length) return;
  chosen = [...files];
  // The rate of the last recording would overrule this one's own.
  byId("options").reset();
  offerLeads([]);
  upload();
}

function offerLeads(leads) {
  byId("lead").replaceChildren(byId("lead").options[0], ...leads.map((lead) => new Option(lead, lead)));
}

// The files that were dropped, with those directly in a folder in that folder's place.
async function droppedFiles({ files, items }) {
  const entries = [...items].filter((item) => item.kind === "file").map((item) => item.webkitGetAsEntry());
  const found = [...files].filter((_, i) => !entries[i]?.isDirectory);
  const call = (method) => new Promise((resolve, reject) => method(resolve, reject));
  for (const folder of entries.filter((entry) => entry?.isDirectory)) {
    const reader = folder.createReader();
    for (let some; (some = await call(reader.readEntries.bind(reader))).length; ) {
      const shown = some.filter((entry) => entry.isFile && !entry.name.startsWith("."));
      found.push(...(await Promise.all(shown.map((entry) => call(entry.file.bind(entry))))));
    }
  }
  if (entries.length && !found.length) throw new Error("That folder holds no file. Drop the recording's own files.");
  return found;
}

function showProgress(text, share) {
  byId("working").hidden = false;
  byId("stage").textContent = text;
  if (share === undefined) byId("progress").removeAttribute("value");
  else byId("progress").value = share;
}

async function upload() {
  sending?.abort();
  remember(null);
  byId("result").hidden = byId("options").hidden = byId("working").hidden = true;
  const most = Number(byId("files").dataset.mostBytes);
  if (chosen.reduce((sum, file) => sum + file.size, 0) > most) {
    return showError("upload-error", `These files are over the limit of ${most / 2 ** 30} GiB. Pack or split them.`);
  }
  showError("upload-error", "");
  const body = new FormData(), query = new URLSearchParams({ report: true });
  for (const file of chosen) body.append("files", file);
  for (const name of ["fs", "lead"]) if (byId(name).value.trim()) query.set(name, byId(name).value.trim());
  const names = chosen.map((file) => file.name).join(", ");
  showProgress(`Sending ${names}…`, 0);
  let needs;
  try {
    const answer = await ask("POST", `v1/predict?${query}`, body, (request) => {
      sending = request;
      request.upload.onprogress = (event) => showProgress(`Sending ${names}…`, event.loaded / event.total);
      request.upload.onload = () => showProgress(`Labelling ${names}…`);
    });
    showResult(answer);
    remember({ finding: answer.finding, files: answer.files });
  } catch (problem) {
    needs = problem.needs;
    if (problem.leads) offerLeads(problem.leads);
    showError("upload-error", needs === "fs" ? QUESTIONS.fs : `${problem.detail ?? problem} ${QUESTIONS[needs] ?? ""}`);
  }
  byId("working").hidden = true;
  byId("options").hidden = false;
  if (needs) byId(needs).focus();
}

// The tab's own history keeps the report for a reload, since the service keeps nothing.
function remember(report) {
  try {
    history.replaceState({ report }, "");
  } catch {
    showError("upload-error", "This report is too large for the browser to keep. Download it before you reload.");
  }
}

function showResult(answer) {
  byId("finding").textContent = answer.finding;
  if (answer.leads) offerLeads(answer.leads);
  const bytesOf = (text) => new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const files = Object.entries(answer.files).map(([name, base64]) => [name, bytesOf(atob(base64))]);
  offerDownloads("downloads", Object.fromEntries(files));
  byId("result").hidden = false;
  // Chromium leaves a frame blank that was hidden with one page in it and is then given another. So each gets its own.
  const frame = byId("report").cloneNode();
  frame.srcdoc = new TextDecoder().decode(files.find(([name]) => name.endsWith(".html"))[1]);
  byId("report").replaceWith(frame);
}

if (history.state?.report) showResult(history.state.report);
byId("files").onchange = (event) => {
  choose(event.target.files);
  event.target.value = "";  // so that the same file can be chosen again
};
byId("options").onsubmit = (event) => {
  event.preventDefault();
  upload();
};
// A file that is dropped beside the box would otherwise replace the page.
for (const kind of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(kind, (event) => {
    event.preventDefault();
    byId("drop").classList.toggle("over", kind === "dragover");
    if (kind === "drop") droppedFiles(event.dataTransfer).then(choose, (error) => showError("upload-error", error.message));
  });
}
