// Pieces that several views share.

import { changed, href } from "./address.js";
import { el, h } from "./dom.js";
import { count, figure, millis, none, percent, perSecond, plural } from "./format.js";

/** @import { Child } from "./dom.js" */
/** @import { Load, Paging } from "./types" */
/** @typedef {"good" | "warn" | "bad" | "idle"} Tone */

/** @type {(tone: Tone, text: string) => HTMLElement} */
export const state = (tone, text) => el(`span.state.${tone}`, text);

/** @type {(title: Child, note: Child, ...body: Child[]) => HTMLElement} */
export const card = (title, note, ...body) => el("section.card", el("header", el("h2", title), el("span.muted", note)), ...body);

/** @type {(title: string, ...advice: Child[]) => HTMLElement} */
export const empty = (title, ...advice) => el("div.empty", el("strong", title), el("p", ...advice));

/** @type {(name: string, headings: HTMLElement[], rows: Child[]) => HTMLElement} */
export const table = (name, headings, rows) => el("div.scroll", el(`table.${name}`, el("thead", el("tr", headings)), el("tbody", ...rows)));

/** @type {(term: string, ...value: Child[]) => HTMLElement} */
export const fact = (term, ...value) => el("div", el("dt", term), el("dd", ...value));

/** @param {string} id */
export const routeLink = (id) => h("a", { href: href("routes", { id }), "data-key": `route ${id}`, title: id }, id);

/**
 * A route's rate, share of 5xx and p95.
 * @param {Load} load
 */
export function loadCells(load) {
  if (load.requests === 0) return [el("td.number.faint", "0"), el("td.number.faint", none), el("td.number.faint", none)];
  return [
    el("td.number", figure(perSecond(load.requests, load))),
    el(`td.number.${load.serverErrors > 0 ? "fault" : "faint"}`, percent(load.serverErrors, load.requests)),
    el("td.number", millis(load.p95)),
  ];
}

/** @type {(paging: Paging, noun: string) => Child[]} */
export function pager({ total, found, page, size }, noun) {
  const summary = found === total ? plural(total, noun) : `${count(found)} of ${plural(total, noun)}`;
  const pages = Math.ceil(found / size);
  /** @type {(to: number, label: string, sign: string) => HTMLElement} */
  const turn = (to, label, sign) =>
    to < 1 || to > pages
      ? el("span.faint", sign)
      : h("a", { href: changed({ page: String(to) }), "aria-label": label, "data-key": label }, sign);
  return [
    h("span.muted", { role: "status" }, summary),
    pages > 1 &&
      el("span.segments", turn(page - 1, "Previous page", "‹"), el("span", `${page} / ${pages}`), turn(page + 1, "Next page", "›")),
  ];
}
