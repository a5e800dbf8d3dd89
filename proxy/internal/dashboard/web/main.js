// Shows the view that the address names, and keeps it fresh while the tab is in sight.

import { current, href } from "./address.js";
import { call, hasToken, Refusal, setToken } from "./api.js";
import { draw, find, h, slot } from "./dom.js";
import { explain } from "./explain.js";
import { clock } from "./format.js";
import { bindKeys } from "./keys.js";
import { concerns, overview } from "./overview.js";
import { routes } from "./routes.js";
import { services } from "./services.js";
import { sources } from "./sources.js";
import { bindTheme } from "./theme.js";

/** @import { Tone } from "./parts.js" */
/** @import { Status, View } from "./types" */

const interval = 2000;
const views = [overview, routes, services, sources, explain];
const tokenField = find("#token", HTMLInputElement);

/** @type {Status | undefined} */
let status;
/** When each view was last drawn. @type {Map<View, number>} */
const drawnAt = new Map();
let timer = 0;
let polling = new AbortController();

const shown = () => views.find((view) => view.name === current().view) ?? overview;

function drawTabs() {
  const worries = status ? concerns(status) : [];
  const tabs = views.map((view) => {
    const worst = worries.find((worry) => worry.view === view.name);
    const mark = worst && h(`span.state.${worst.tone}`, { role: "img", "aria-label": worst.text, title: worst.text });
    return h("a", { href: href(view.name), "aria-current": view === shown() ? "page" : undefined }, view.title, mark);
  });
  draw(slot("tabs"), tabs);
}

/**
 * @param {Tone} tone
 * @param {string} word
 * @param {string} [trouble] why what is shown cannot be trusted
 */
function setConnection(tone, word, trouble = "") {
  slot("connection").className = `state ${tone}`;
  draw(slot("connection"), word);
  draw(slot("trouble"), trouble);
  slot("trouble").hidden = !trouble;
  slot("views").classList.toggle("stale", trouble !== "");
}

/** @param {boolean} admitted */
function setAdmitted(admitted) {
  slot("sign-in").hidden = admitted;
  slot("views").hidden = slot("tabs").hidden = !admitted;
  slot("sign-out").hidden = !admitted || !hasToken();
}

function askForToken() {
  draw(slot("token-fault"), hasToken() && "The gateway did not accept that token.");
  setToken("");
  setConnection("idle", "Signed out");
  setAdmitted(false);
  tokenField.focus();
}

/** @param {unknown} error */
function showFailure(error) {
  if (error instanceof Refusal) {
    setConnection("bad", "Refused", `The answer was ${error.status}: ${error.message}`);
  } else {
    const time = drawnAt.get(shown());
    const since = time ? ` What you see is from ${clock(time)}.` : "";
    setConnection("bad", "Offline", `The gateway does not answer; trying again.${since}`);
  }
}

async function refresh() {
  clearTimeout(timer);
  polling.abort();
  polling = new AbortController();
  const { signal } = polling;
  let paint;
  try {
    status = /** @type {Status} */ (await call("dashboard/data/status", signal));
    setAdmitted(true);
    paint = await shown().load?.(current().params, signal);
  } catch (error) {
    if (signal.aborted) return;
    if (error instanceof Refusal && error.status === 401) return askForToken();
    showFailure(error);
    return refreshLater();
  }
  if (signal.aborted) return;
  refreshLater();
  if (paint) drawnAt.set(shown(), Date.now());
  setConnection(status.draining ? "warn" : "good", status.draining ? "Draining" : "Live");
  drawTabs();
  draw(slot("build"), `${status.version} on ${status.listen}`);
  paint?.(status);
}

function refreshLater() {
  if (!document.hidden) timer = setTimeout(refresh, interval);
}

function navigate() {
  const view = shown();
  for (const other of views) slot(other.name).hidden = other !== view;
  document.title = `${view.title} · Sluice`;
  view.enter?.(current().params);
  drawTabs();
  void refresh();
}

slot("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(tokenField.value.trim());
  tokenField.value = "";
  void refresh();
});
slot("sign-out").addEventListener("click", () => {
  setToken("");
  location.reload(); // which also clears what was shown
});
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && slot("sign-in").hidden) void refresh();
});
addEventListener("hashchange", navigate);
addEventListener("search-changed", refresh);
bindTheme(slot("theme"));
bindKeys(views, shown);
navigate();
