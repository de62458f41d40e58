// Pan and zoom on the topology. The view stands in the address, after "#view=".
import { on } from "./page.js";

const largestFit = 1.25;
let chosen = /^#view=(-?[\d.]+),(-?[\d.]+),([\d.]+)$/.exec(location.hash)?.slice(1).map(Number); // the centre, and the scale
let remembering, dragged = false;

const drawing = () => document.querySelector("#map .topology");

function fitted(svg) {
  const [x, y, width, height] = (svg.dataset.whole ??= svg.getAttribute("viewBox")).split(" ").map(Number);
  return [x + width / 2, y + height / 2, Math.min(largestFit, svg.clientWidth / width, svg.clientHeight / height)];
}

function draw() {
  const svg = drawing();
  if (!svg?.clientWidth || !svg.clientHeight) return;
  const whole = fitted(svg), [x, y, scale] = chosen?.[2] > 0 ? chosen : whole;
  const width = svg.clientWidth / scale, height = svg.clientHeight / scale;
  svg.setAttribute("viewBox", [x - width / 2, y - height / 2, width, height].join(" "));
}

function show(view) {
  chosen = view;
  draw();
  clearTimeout(remembering);
  remembering = setTimeout(() => {
    const hash = chosen ? `#view=${chosen[0].toFixed(0)},${chosen[1].toFixed(0)},${chosen[2].toFixed(3)}` : "";
    history.replaceState(null, "", location.pathname + location.search + hash);
  }, 200);
}

function pan(right, down) {
  const [x, y, scale] = chosen ?? fitted(drawing());
  show([x + right / scale, y + down / scale, scale]);
}

// zoom keeps the point in place that lies so far from the centre.
function zoom(factor, right = 0, down = 0) {
  const whole = fitted(drawing()), [x, y, scale] = chosen ?? whole;
  const next = Math.min(4, Math.max(whole[2] / 2, scale * factor)), shift = 1 / scale - 1 / next;
  show([x + right * shift, y + down * shift, next]);
}

const keys = {
  "+": () => zoom(1.4), "=": () => zoom(1.4), "-": () => zoom(1 / 1.4), 0: () => show(undefined),
  ArrowLeft: () => pan(-60, 0), ArrowRight: () => pan(60, 0), ArrowUp: () => pan(0, -60), ArrowDown: () => pan(0, 60),
};

on("click", "[data-zoom]", (_, button) => keys[button.dataset.zoom]());

on("keydown", "#map", (event) => {
  if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  keys[event.key]();
});

on("wheel", "#map", (event, map) => {
  // Until the map is taken hold of, the wheel scrolls the page.
  if (!event.ctrlKey && !event.metaKey && !map.contains(document.activeElement)) return;
  event.preventDefault();
  const box = map.getBoundingClientRect();
  zoom(Math.exp(-event.deltaY / 400), event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2);
}, { passive: false });

on("pointerdown", "#map .topology", (down, svg) => {
  let last = down;
  dragged = false;
  svg.onpointermove = (event) => {
    if (event.buttons !== 1) return (svg.onpointermove = null);
    if (!dragged && Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) < 4) return;
    dragged = true;
    svg.setPointerCapture(event.pointerId); // the click at the end then misses the link under it
    pan(last.clientX - event.clientX, last.clientY - event.clientY);
    last = event;
  };
});
on("dragstart", "#map", (event) => event.preventDefault());

// Pointing at a node or a link dims the other links.
for (const type of ["pointerover", "focusin"]) {
  on(type, "html", (event) => {
    const svg = drawing(), target = event.target.closest("#map :is(.node, .arrow)"), node = target?.dataset.node;
    if (!svg || (!target && !svg.classList.contains("picking"))) return;
    svg.classList.toggle("picking", Boolean(target));
    for (const link of svg.querySelectorAll(".arrow")) {
      link.classList.toggle("picked", link === target || link.dataset.from === node || link.dataset.to === node);
    }
  });
}

addEventListener("resize", draw);
document.addEventListener("refreshed", draw);
draw();
