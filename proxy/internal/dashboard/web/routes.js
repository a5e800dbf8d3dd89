import { bindSearch, changed, href } from "./address.js";
import { call } from "./api.js";
import { draw, el, find, h, slot } from "./dom.js";
import { count, none, percent, plural } from "./format.js";
import { empty, fact, loadCells, pager, table } from "./parts.js";

/** @import { Route, RoutePage, View } from "./types" */

const field = find("#route-search", HTMLInputElement);
const list = slot("route-list");
/** The ids of the rows that show their details. @type {Set<string>} */
const opened = new Set();
let redraw = () => {};

bindSearch(field);
list.addEventListener("click", ({ target }) => {
  const row = target instanceof Element && target.closest("tr[data-id]");
  if (!row || (!target.closest("button") && getSelection()?.type === "Range")) return;
  const id = row.getAttribute("data-id") ?? "";
  if (!opened.delete(id)) opened.add(id);
  redraw();
});

/**
 * The fixed start of a route's first path, from which to try a request.
 * @param {Route} route
 */
const samplePath = (route) => /^Path=[^/]*(\/[^*?{,]*)/m.exec(route.predicates.join(",\n"))?.[1] ?? "/";

/** @type {(items: string[], otherwise: string) => HTMLElement} */
const lines = (items, otherwise) =>
  items.length > 0 ? el("ul.lines", ...items.map((item) => el("li", item))) : el("span.muted", otherwise);

/** @param {Route} route */
function details(route) {
  const { load, service } = route;
  const errors = `${percent(load.clientErrors, load.requests)} 4xx, ${percent(load.serverErrors, load.requests)} 5xx`;
  return el(
    "dl.details",
    fact("Id", el("code", route.id)),
    fact("Target", service ? h("a", { href: href("services", { q: service }) }, el("code", route.uri)) : el("code", route.uri)),
    fact("Predicates", lines(route.predicates, "None: it takes every request")),
    fact("Own filters", lines(route.filters, "None")),
    route.metadata.length > 0 &&
      fact(
        "Metadata",
        lines(
          route.metadata.map(([key, value]) => `${key} = ${value}`),
          "",
        ),
      ),
    fact("Defined in", `${route.at || route.source}, with order ${route.order}`),
    fact("Traffic", load.requests > 0 ? `${plural(load.requests, "request")} in ${Math.round(load.seconds)} s: ${errors}` : "None of late"),
    fact("", h("a", { href: href("explain", { url: samplePath(route) }) }, "Explain a request")),
  );
}

/** @param {Route} route */
function rows(route) {
  const { id } = route;
  const open = opened.has(id);
  const toggle = h("button.toggle", { type: "button", "aria-expanded": String(open), "data-key": id, "data-row": "", title: id }, id);
  return [
    h(
      "tr",
      { "data-id": id },
      el("td.number.faint.wide", count(route.position)),
      el("td.clip", toggle),
      el("td.clip.mono.roomy", route.predicates.join("  ") || none),
      el("td.clip.mono.wide", route.uri),
      el("td.clip.muted.wide", route.source),
      loadCells(route.load),
    ),
    open && el("tr.opened", h("td", { colspan: 8 }, details(route))),
  ];
}

/** @param {string} sort */
function headings(sort) {
  /** @type {(name: string, by: string, label: string, title: string) => HTMLElement} */
  const sorting = (name, by, label, title) =>
    h(
      name,
      { "aria-sort": by === sort ? (by ? "descending" : "ascending") : undefined },
      h("a", { href: changed({ sort: by === sort ? "" : by, page: "" }), title }, label),
    );
  return [
    sorting("th.number.position.wide", "", "#", "The order of matching"),
    el("th", "Route"),
    el("th.predicates.roomy", "Predicates"),
    el("th.wide", "Target"),
    el("th.source.wide", "Source"),
    sorting("th.number", "traffic", "Req/s", "Busiest first"),
    sorting("th.number", "errors", "5xx", "Most 5xx replies first"),
    sorting("th.number", "latency", "p95", "Slowest first"),
  ];
}

/** @param {RoutePage} page */
const nothing = (page) =>
  page.total === 0
    ? empty("No routes yet", "Add [[routes]] to the configuration, or post one to the management API.")
    : empty("No route matches", "A route must have every word. ", h("a", { href: href("routes") }, "Show all"));

/** @type {View} */
export const routes = {
  name: "routes",
  title: "Routes",
  field,
  enter(params) {
    field.value = params.get("q") ?? "";
    const id = params.get("id");
    if (id) opened.add(id);
  },
  async load(params, signal) {
    /** @type {RoutePage} */
    const page = await call(`dashboard/data/routes?${params}`, signal);
    const only = ["id", "service"].filter((name) => params.get(name));
    return () => {
      redraw = () =>
        draw(
          list,
          el("div.card", page.found > 0 ? table("routes", headings(params.get("sort") ?? ""), page.routes.map(rows)) : nothing(page)),
        );
      redraw();
      draw(
        slot("route-pager"),
        only.map((name) =>
          h("a.chip.clip", { href: changed({ [name]: "" }), title: "Remove this filter" }, `× ${name}: ${params.get(name)}`),
        ),
        ...pager(page, "route"),
      );
    };
  },
};
