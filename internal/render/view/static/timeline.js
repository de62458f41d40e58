// Dragging across the timeline sets the time range, in whole steps.
import { busy, on } from "./page.js";

on("pointerdown", ".timeline", (down, chart) => {
  if (down.button) return;
  const box = chart.getBoundingClientRect(), brush = chart.querySelector(".brush");
  const [start, step, steps] = ["start", "step", "steps"].map((name) => Number(chart.dataset[name]));
  const slot = (event) => Math.min(steps - 1, Math.max(0, Math.floor((steps * (event.clientX - box.left)) / box.width)));
  const range = (event) => [Math.min(slot(down), slot(event)), Math.max(slot(down), slot(event)) + 1];

  chart.setPointerCapture(down.pointerId);
  chart.onpointermove = (event) => {
    const [first, end] = range(event);
    brush.setAttribute("x", `${(100 * first) / steps}%`);
    brush.setAttribute("width", `${(100 * (end - first)) / steps}%`);
  };
  chart.onpointerup = chart.onpointercancel = (event) => {
    chart.onpointermove = chart.onpointerup = chart.onpointercancel = null;
    if (event.type === "pointercancel" || Math.abs(event.clientX - down.clientX) < 4) return brush.setAttribute("width", 0);
    const query = new URLSearchParams(location.search);
    const [from, to] = range(event).map((at) => new Date(start + at * step).toISOString());
    query.set("from", from);
    query.set("to", to);
    busy(true);
    location.search = query.toString().replaceAll("%3A", ":");
  };
});
