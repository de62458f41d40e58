// The server draws every page. The script adds only what links and forms can't do.
import { busy, on, plainClick, toast, watch } from "./page.js";
import "./ladder.js";
import "./map.js";
import "./sources.js";
import "./timeline.js";

watch();

on("click", "#theme", () => {
  const root = document.documentElement;
  const dark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.theme = root.dataset.theme = dark ? "light" : "dark";
});

// A row acts as its first link.
on("click", "[data-row]", (event, row) => {
  if (plainClick(event) && !event.target.closest("a, button, summary") && getSelection().isCollapsed) row.querySelector("a[href]")?.click();
});

on("click", "[data-copy]", async (_, button) => {
  const code = button.previousElementSibling;
  try {
    await navigator.clipboard.writeText(code.textContent);
    toast("Copied");
  } catch {
    getSelection().selectAllChildren(code); // there is no clipboard on plain HTTP
    toast("Selected: press Ctrl+C to copy");
  }
});

// Empty fields stay out of the address.
on("formdata", "form", ({ formData }) => {
  for (const [name, value] of [...formData]) if (value === "") formData.delete(name);
}, true);

on("click", "html", (event) => {
  for (const menu of document.querySelectorAll(".menu[open]")) menu.open = menu.contains(event.target);
});

on("keydown", "html", (event) => {
  const menu = document.querySelector(".menu[open]");
  if (event.key === "Escape" && menu) {
    menu.open = false;
    menu.querySelector("summary").focus();
  }
  if (event.target.matches("input, select") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "/") {
    event.preventDefault();
    const search = document.getElementById("q");
    if (search) search.select();
    else location.assign(document.querySelector('.top nav [href^="/traces"]').href + "#q");
  } else if (event.key === "j" || event.key === "k") {
    step(event.key === "j" ? 1 : -1);
  }
});

// step moves to the next or the previous message, or where there is no ladder, row.
function step(by) {
  const arrows = [...document.querySelectorAll("#ladder a.arrow")];
  const all = arrows.length ? arrows : [...document.querySelectorAll("[data-row]")].map((row) => row.querySelector("a[href]")).filter((a) => a?.checkVisibility());
  const next = all[all.findIndex((a) => (arrows.length ? a.hasAttribute("aria-current") : a === document.activeElement)) + by];
  next?.focus();
  if (arrows.length) next?.dispatchEvent(new MouseEvent("click", { bubbles: true, cancelable: true }));
}

on("click", "a[href]:not([download], [href^='#'])", (event) => busy(plainClick(event) && !event.defaultPrevented));
on("submit", "form", () => busy(true));
addEventListener("pageshow", () => busy(false));
