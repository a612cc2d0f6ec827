// Sends the chosen files, and shows their report.
const QUESTIONS = { fs: "The file states no sampling rate. Enter it below.", lead: "Enter the lead to read below." };
let chosen = [], sending = null;

function choose(files) {
  if (!files.length) return;
  chosen = [...files];
  // The rate of the last recording would overrule this one's own.
  byId("options").reset();
  upload();
}

function showProgress(text, share) {
  byId("working").hidden = false;
  byId("stage").textContent = text;
  if (share === undefined) byId("progress").removeAttribute("value");
  else byId("progress").value = share;
}

async function upload() {
  sending?.abort();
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
  } catch (problem) {
    needs = problem.needs;
    showError("upload-error", needs === "fs" ? QUESTIONS.fs : `${problem.detail ?? problem} ${QUESTIONS[needs] ?? ""}`);
  }
  byId("working").hidden = true;
  byId("options").hidden = false;
  if (needs) byId(needs).focus();
}

function showResult(answer) {
  byId("finding").textContent = answer.finding;
  for (const link of byId("downloads").children) URL.revokeObjectURL(link.href);
  byId("downloads").replaceChildren("Download: ");
  for (const [name, base64] of Object.entries(answer.files)) {
    const text = atob(base64), bytes = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
    const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
    byId("downloads").append(Object.assign(document.createElement("a"), { href, download: name, textContent: name }), " ");
    if (name.endsWith(".html")) byId("report").srcdoc = new TextDecoder().decode(bytes);
  }
  byId("result").hidden = false;
}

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
    if (kind === "drop") choose(event.dataTransfer.files);
  });
}
