"use strict";
// Draws a filter's card. Names are the user's text, so they only ever go in as text nodes.
const { cards, fs, before } = JSON.parse(document.getElementById("cards").textContent);
const panel = document.getElementById("card");
const [BLUE, ORANGE, GREEN] = ["#0072B2", "#E69F00", "#009E73"];
const [WIDTH, HEIGHT] = [300, 100];

function html(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// A trace has one byte a point. `across` and `up` are the shares of the plot that it fills.
function line(trace, colour, across = [0, 1], up = [0, 1]) {
  const bytes = Uint8Array.from(atob(trace), (character) => character.charCodeAt(0));
  const between = ([from, to], share) => from + (to - from) * share;
  const points = Array.from(bytes, (byte, i) => [
    WIDTH * between(across, i / Math.max(1, bytes.length - 1)),
    2 + (HEIGHT - 4) * (1 - between(up, byte / 255)),
  ]);
  return svg("polyline", { points: points.join(" "), fill: "none", stroke: colour, "stroke-width": 1.2 });
}

function rule(x1, y1, x2, y2, colour = "#bbb") {
  return svg("line", { x1, y1, x2, y2, stroke: colour });
}

function plot(caption, [left, right], ...lines) {
  const label = (text, x, anchor) => svg("text", { x, y: HEIGHT + 13, "font-size": 11, "text-anchor": anchor }, text);
  const axis = [rule(0, HEIGHT, WIDTH, HEIGHT), label(left, 0, "start"), label(right, WIDTH, "end")];
  return html("figure", svg("svg", { width: WIDTH, height: HEIGHT + 16 }, ...axis, ...lines), html("figcaption", caption));
}

const times = (span) => span.map((sample) => (fs ? `${((sample - before) / fs).toFixed(2)} s` : `sample ${sample - before}`));
const share = ([start, stop], sample) => (sample - start) / (stop - start);

function plotsOf({ kernel, inputs, response, nyquist, match, examples }) {
  const plots = [];
  if (kernel) {
    const taps = kernel.map((trace, i) => line(trace, [BLUE, ORANGE, GREEN][i]));
    const which = inputs > 1 ? `, for the ${kernel.length} strongest of ${inputs} inputs` : "";
    plots.push(plot(`Kernel${which}`, ["tap 1", `${atob(kernel[0]).length}`], rule(0, HEIGHT / 2, WIDTH, HEIGHT / 2), ...taps));
    const top = `${+nyquist.toPrecision(3)} ${fs ? "Hz" : "cycles a sample"}`;
    plots.push(plot("Frequency response, over all inputs", ["0", top], line(response, BLUE)));
  }
  if (match) {
    const across = match.centres.map((centre) => share(match.span, centre));
    const lines = [line(match.map, BLUE, across, [0, 0.5]), line(match.series, ORANGE, across, [0, 0.5])];
    const caption = `Map (blue) and feature (orange) on ${match.name}`;
    plots.push(plot(caption, times(match.span), line(match.signal, "#000", [0, 1], [0.52, 1]), ...lines));
  }
  examples.forEach(({ name, span, signal, peak }, i) => {
    const x = WIDTH * share(span, peak);
    plots.push(plot(`Excites it most, ${i + 1}: ${name}`, times(span), rule(x, 0, x, HEIGHT, ORANGE), line(signal, "#000")));
  });
  return plots;
}

function show(button) {
  const card = cards[button.dataset.card];
  const close = html("button", "Close");
  close.onclick = () => (panel.hidden = true);
  const plots = html("div", ...plotsOf(card));
  plots.className = "plots";
  const match = card.match?.text ?? (!card.unasked && "No match: it is silent on most examples, or has no time axis.");
  const sentences = [card.concepts, card.wave, card.carries, match, card.cost].filter(Boolean).map((text) => html("p", text));
  panel.replaceChildren(close, html("h3", card.title), ...sentences, plots);
  panel.hidden = false;
  document.querySelector(".chosen")?.classList.remove("chosen");
  button.classList.add("chosen");
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-card]");
  if (button) show(button);
});
document.addEventListener("keydown", (event) => {
  if (event.key === "Escape") panel.hidden = true;
});
