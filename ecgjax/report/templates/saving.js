// Gives each figure a link that saves it as an SVG file. Writing those with the page would cost a dozen files a recording.
const WIDTH = 1000;
const stem = decodeURIComponent(document.querySelector("#files a:last-child").getAttribute("href")).replace(/\.summary\.json$/, "");
// In the service's frame, the page has no files beside it.
document.getElementById("files").hidden = location.href === "about:srcdoc";

// The figure's pictures one below the other, with the pattern of the ECG paper.
function asFile(figure) {
  const whole = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  whole.append(document.getElementById("grid").cloneNode(true));
  let top = 0;
  for (const picture of figure.querySelectorAll("svg")) {
    const copy = picture.cloneNode(true), { width, height } = picture.viewBox.baseVal;
    const place = { y: top, width: WIDTH, height: (WIDTH * height) / width, "font-size": getComputedStyle(picture).fontSize };
    for (const [key, value] of Object.entries(place)) copy.setAttribute(key, value);
    whole.append(copy);
    top += place.height;
  }
  whole.setAttribute("viewBox", `0 0 ${WIDTH} ${top}`);
  whole.setAttribute("font-family", "sans-serif");
  return new Blob([new XMLSerializer().serializeToString(whole)], { type: "image/svg+xml" });
}

for (const figure of document.querySelectorAll("figure[data-name]")) {
  const link = Object.assign(document.createElement("a"), { href: "#", download: `${stem}.${figure.dataset.name}.svg`, textContent: "Save as SVG" });
  link.onclick = () => {
    URL.revokeObjectURL(link.href);
    link.href = URL.createObjectURL(asFile(figure));
  };
  figure.querySelector("figcaption").append(" ", link);
}
