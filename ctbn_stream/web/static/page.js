// Keeps the page current: fetches it again, and swaps in the parts that changed.
// The server does all the rendering and escaping, and the chosen variable is in the address.

import { showGraph } from "./graph.js";

const PERIOD_MS = 3000;
const PATIENCE_MS = 10000;

const offline = document.getElementById("offline");
const shown = new Map(liveParts(document).map((part) => [part.id, part.innerHTML]));
let lastAnswer = new Date();
let latestRequest = 0;
let timer;

function liveParts(page) {
  return [...page.querySelectorAll("[data-live]")];
}

function holdsSelection(part) {
  const selection = getSelection();
  return !selection.isCollapsed && part.contains(selection.anchorNode);
}

function swap(part, replacement) {
  const focused = part.contains(document.activeElement) && document.activeElement.getAttribute("href");
  const scrolled = part.querySelector(".timeline")?.scrollTop;
  shown.set(part.id, replacement.innerHTML);
  part.replaceChildren(...replacement.childNodes);
  if (scrolled) part.querySelector(".timeline")?.scrollTo(0, scrolled);
  const links = [...part.querySelectorAll("a")];
  links.find((link) => link.getAttribute("href") === focused)?.focus({ preventScroll: true });
  if (part.id === "graph") showGraph();
}

function update(page, navigated) {
  document.title = page.title;
  for (const replacement of liveParts(page)) {
    const part = document.getElementById(replacement.id);
    // Text that is being copied stays put, and an old drawing stays until the new one is ready.
    const pending = replacement.querySelector("[data-pending]") && part.querySelector("svg");
    const keep = !navigated && (pending || holdsSelection(part));
    if (part && !keep && replacement.innerHTML !== shown.get(part.id)) swap(part, replacement);
  }
}

async function refresh(navigated = false) {
  clearTimeout(timer);
  const request = ++latestRequest;
  let page;
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.ok) page = new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {
    // Told below, as an answer that is not the page is.
  }
  if (request !== latestRequest) return;
  offline.hidden = Boolean(page?.getElementById("verdict"));
  if (offline.hidden) {
    lastAnswer = new Date();
    update(page, navigated);
  } else {
    offline.textContent = `The daemon does not answer. This is how things stood at ${lastAnswer.toLocaleTimeString()}.`;
  }
  schedule();
}

function schedule() {
  const delay = document.querySelector("[data-pending]") ? 500 : PERIOD_MS;
  // A hidden tab still shows drift in its title, at less cost to the daemon.
  timer = setTimeout(refresh, document.hidden ? 10 * PERIOD_MS : delay);
}

async function go(query) {
  history.pushState(null, "", query === "?" ? location.pathname : query);
  await refresh(true);
  document.querySelector("#variable .heading")?.scrollIntoView({ block: "nearest" });
}

document.addEventListener("click", (event) => {
  const query = event.target.closest("a")?.getAttribute("href");
  if (!query?.startsWith("?") || event.defaultPrevented) return;
  if (event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(query);
});

const finder = document.getElementById("find");
finder.addEventListener("submit", (event) => {
  event.preventDefault();
  const typed = finder.variable.value;
  const names = [...finder.variable.list.options].map((option) => option.value);
  const near = names.find((name) => name.toLowerCase().includes(typed.toLowerCase()));
  const variable = names.includes(typed) ? typed : (near ?? typed);
  finder.reset();
  go(typed ? `?${new URLSearchParams({ variable })}` : "?");
});
finder.addEventListener("input", (event) => {
  const picked = !event.inputType || event.inputType === "insertReplacementText";
  if (picked) finder.requestSubmit();
});

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && location.search) go("?");
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
addEventListener("popstate", () => refresh(true));

showGraph();
schedule();
