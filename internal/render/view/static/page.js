// What the other modules share: events, notices, and fetching a page again.

// on handles an event for every element that matches, also for those that a refresh brings.
export function on(type, selector, handle, options) {
  document.addEventListener(type, (event) => {
    const element = event.target.closest?.(selector);
    if (element) handle(event, element);
  }, options);
}

export const plainClick = (event) => !(event.button || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey);

export const busy = (state) => document.body.classList.toggle("busy", state);

let toastTimer;

export function toast(text) {
  const element = document.getElementById("toast");
  element.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.textContent = ""), 5000);
}

// absolute leaves out a password in the page's address, which fetch refuses.
export const absolute = (address) => new URL(address, location.origin);

export async function load(address) {
  const response = await fetch(absolute(address));
  if (!response.ok) throw new Error(`the server answered ${response.status}`);
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

let shown, timer, latest = 0;

// refresh fetches the page again. It keeps the focus, the open sections, and what is marked data-keep.
export async function refresh() {
  const turn = ++latest;
  const live = document.getElementById("live");
  try {
    const page = await load(location.pathname + location.search);
    if (turn !== latest) return;
    const main = document.querySelector("main"), fresh = page.querySelector("main");
    main.dataset.refresh = fresh.dataset.refresh;
    live.textContent = page.getElementById("live").textContent;
    live.classList.remove("lost");
    if (fresh.innerHTML !== shown && !main.querySelector(":active")) replace(main, fresh);
  } catch {
    live.textContent = "Not connected, trying again";
    live.classList.add("lost");
  }
  watch();
}

function replace(main, fresh) {
  shown = fresh.innerHTML;
  const focused = main.contains(document.activeElement) ? document.activeElement : null;
  const href = focused?.getAttribute("href");
  for (const details of main.querySelectorAll("details[id]")) {
    fresh.querySelector(`#${CSS.escape(details.id)}`)?.toggleAttribute("open", details.open);
  }
  for (const kept of main.querySelectorAll("[data-keep]")) fresh.querySelector(`#${kept.id}`)?.replaceWith(kept);
  main.replaceChildren(...fresh.childNodes);
  document.dispatchEvent(new Event("refreshed"));
  const twin = href ? main.querySelector(`[href="${CSS.escape(href)}"]`) : document.getElementById(focused?.id);
  twin?.focus({ preventScroll: true });
}

// inUse tells that a refresh would take something from under the user's hands.
const inUse = () => document.hidden || !getSelection().isCollapsed || document.querySelector("main form :focus");

// watch refreshes the page for as long as the server says that a source is live.
export function watch() {
  const seconds = Number(document.querySelector("main").dataset.refresh);
  clearTimeout(timer);
  if (seconds) timer = setTimeout(() => (inUse() ? watch() : refresh()), seconds * 1000);
}
