// A click on an arrow opens its message in place, and keeps the address in step.
import { load, on, plainClick } from "./page.js";

let latest = 0;

on("click", "#ladder a.arrow, #waterfall a.bar, #message .tabs a", async (event, link) => {
  if (!plainClick(event)) return;
  event.preventDefault();
  const href = link.getAttribute("href"), turn = ++latest;
  const panel = document.getElementById("message"), inPanel = panel.contains(link);
  for (const arrow of document.querySelectorAll("#ladder a.arrow")) {
    if (arrow.getAttribute("href") === href) arrow.setAttribute("aria-current", "true");
    else arrow.removeAttribute("aria-current");
  }
  panel.ariaBusy = "true";
  try {
    const page = await load(href);
    if (turn !== latest) return;
    panel.replaceChildren(...page.getElementById("message").childNodes);
    panel.ariaBusy = "false";
    panel.scrollTop = 0;
    history.replaceState(null, "", href);
    if (inPanel) panel.querySelector(".tabs [aria-current]").focus({ preventScroll: true });
  } catch {
    location.assign(href); // that page says what went wrong
  }
});

// A pasted address shows its arrow, however far down or along the ladder it is.
const frame = document.getElementById("ladder"), current = frame?.querySelector("[aria-current]");
if (current) {
  const arrow = current.getBoundingClientRect(), view = frame.getBoundingClientRect();
  if (arrow.bottom > view.bottom) frame.scrollTop = arrow.top - view.top - view.height / 3;
  frame.scrollLeft = current.querySelector(".line").getBoundingClientRect().right - view.right + 80;
}
