// What both parts of the service's page share: asking the service, and showing what went wrong.
const byId = (id) => document.getElementById(id);
const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

// Resolves to the answer, or rejects with the service's problem and its status. Only XMLHttpRequest shows progress.
function ask(method, path, body = null, prepare = () => {}) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest(), token = byId("token").value.trim();
    request.open(method, path);
    request.responseType = "json";
    if (/^[!-~]+$/.test(token)) request.setRequestHeader("Authorization", `Bearer ${token}`);
    request.onerror = () => reject({ detail: "The service does not answer. Is it still running?", status: 0 });
    request.onload = () => {
      const { status, response } = request;
      if (status === 200) resolve(response);
      else if (status === 401) reject({ detail: "The token is missing or wrong. Enter it at the top.", status });
      else reject({ detail: `The service answered with status ${status}.`, ...response, status });
    };
    prepare(request);
    request.send(body);
  });
}

function showError(id, text) {
  byId(id).textContent = text;
  byId(id).hidden = !text;
}

// Fills a paragraph with a link for each of `files`, which has their contents by name.
function offerDownloads(id, files) {
  for (const link of byId(id).children) URL.revokeObjectURL(link.href);
  byId(id).replaceChildren("Download: ");
  for (const [name, content] of Object.entries(files)) {
    const href = URL.createObjectURL(new Blob([content], { type: "application/octet-stream" }));
    byId(id).append(Object.assign(document.createElement("a"), { href, download: name, textContent: name }), " ");
  }
}

async function showHealth() {
  const health = await ask("GET", "health").catch(() => null);
  byId("health").textContent = health ? `The model is ${health.model}.` : "The model is starting…";
  if (!health) setTimeout(showHealth, 1000);
}

showHealth();
