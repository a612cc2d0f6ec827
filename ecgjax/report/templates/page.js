// What every page does: say where a table or picture is cut, and print what is folded away too.
const markIfCut = (box) => box.classList.toggle("is-cut", box.scrollWidth > box.clientWidth + 1);
const sizes = new ResizeObserver((changes) => changes.forEach(({ target }) => markIfCut(target)));
for (const box of document.querySelectorAll(".scroll")) {
  box.after(Object.assign(document.createElement("p"), { className: "more note", textContent: "Scroll sideways for more →" }));
  sizes.observe(box);
}

let folded = [];
addEventListener("beforeprint", () => {
  folded = [...folded, ...document.querySelectorAll("details:not([open])")];
  for (const details of folded) details.open = true;
});
addEventListener("afterprint", () => {
  for (const details of folded.splice(0)) details.open = false;
});
