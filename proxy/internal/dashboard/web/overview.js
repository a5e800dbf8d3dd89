import { changed, href } from "./address.js";
import { call } from "./api.js";
import { Chart } from "./chart.js";
import { draw, el, h, slot } from "./dom.js";
import { count, duration, figure, lately, millis, none, percent, perSecond, plural } from "./format.js";
import { card, empty, fact, loadCells, routeLink, table } from "./parts.js";

/** @import { Plan, Series } from "./chart.js" */
/** @import { RouteLoad, Status, Traffic, View } from "./types" */

const ranges = ["1m", "5m", "15m", "1h"];

/** @type {(name: "p50" | "p95" | "p99", tone: string) => Series} */
const quantile = (name, tone) => ({ name, tone, value: (load) => (load.requests > 0 ? load[name] : undefined) });

/** @type {Plan[]} */
const plans = [
  {
    title: "Traffic",
    headline: (load) => [figure(perSecond(load.requests, load)), "requests/s"],
    format: (value) => `${figure(value)}/s`,
    series: [{ name: "all", tone: "ink-main", filled: true, value: (load) => perSecond(load.requests, load) }],
  },
  {
    title: "Errors",
    headline: (load) => [percent(load.serverErrors, load.requests), "5xx"],
    format: (value) => `${figure(value)}/s`,
    series: [
      { name: "5xx", tone: "ink-bad", filled: true, value: (load) => perSecond(load.serverErrors, load) },
      { name: "4xx", tone: "ink-warn", value: (load) => perSecond(load.clientErrors, load) },
    ],
  },
  {
    title: "Latency",
    headline: (load) => [load.requests > 0 ? millis(load.p95) : none, "p95"],
    format: millis,
    series: [quantile("p50", "ink-soft"), quantile("p95", "ink-main"), quantile("p99", "ink-far")],
  },
];

/** @type {Chart[]} */
const charts = plans.map(
  (plan) =>
    new Chart(plan, (time) => {
      for (const chart of charts) chart.pick(time);
    }),
);
slot("charts").append(...charts.map((chart) => chart.element));

/**
 * What needs an operator's attention, the worst first.
 * @param {Status} s
 * @returns {{tone: "bad" | "warn", view: string, text: string}[]}
 */
export function concerns(s) {
  const { settings, scripts } = s.pending;
  const lost = s.instances - s.instancesUp;
  /** @type {[unknown, "bad" | "warn", string, string][]} */
  const possible = [
    [s.reloadError, "bad", "sources", "The last reload failed"],
    [s.failingSources.length, "bad", "sources", `Failing: ${s.failingSources.join(", ")}`],
    [s.unserved, "bad", "services", `${plural(s.unserved, "service")} without a healthy instance`],
    [s.openBreakers, "bad", "services", `${plural(s.openBreakers, "circuit breaker")} not closed`],
    [lost, "warn", "services", `${plural(lost, "instance")} down or ejected`],
    [s.refusedRoutes, "warn", "sources", `${plural(s.refusedRoutes, "route")} refused`],
    [scripts, "warn", "sources", `${plural(scripts, "script")} failing to compile`],
    [settings, "warn", "sources", `${plural(settings, "setting")} waiting for a restart`],
  ];
  return possible.filter(([holds]) => holds).map(([, tone, view, text]) => ({ tone, view, text }));
}

/** @param {Status} s */
const facts = (s) => [
  fact("Routes", count(s.routes)),
  fact("Services", count(s.services)),
  fact("Instances up", s.instances > 0 ? `${count(s.instancesUp)} of ${count(s.instances)}` : none),
  fact("Connections", count(s.connections)),
  fact("Uptime", duration(s.uptime)),
];

/** @param {RouteLoad[]} routes */
const leaders = (routes) =>
  table(
    "leaders",
    [el("th", "Route"), el("th.number", "Req/s"), el("th.number", "5xx"), el("th.number", "p95")],
    routes.map(({ id, load }) => el("tr", el("td.clip", id ? routeLink(id) : el("i.muted", "no route")), loadCells(load))),
  );

/** @type {View} */
export const overview = {
  name: "overview",
  title: "Overview",
  async load(params, signal) {
    const range = ranges.find((one) => one === params.get("range")) ?? "5m";
    /** @type {Traffic} */
    const traffic = await call(`dashboard/data/traffic?range=${range}`, signal);
    return (status) => {
      const { busiest, failing } = traffic;
      const span = lately(traffic.recentSeconds);
      const quiet = empty("No requests", "The gateway is listening on ", el("code", status.listen), ".");
      draw(
        slot("attention"),
        concerns(status).map(({ tone, view, text }) => h(`a.notice.${tone}`, { href: href(view) }, text)),
      );
      draw(slot("facts"), facts(status));
      draw(
        slot("ranges"),
        ranges.map((one) => h("a", { href: changed({ range: one }), "aria-current": one === range ? "true" : undefined }, one)),
      );
      for (const chart of charts) chart.show(traffic);
      draw(
        slot("leaders"),
        card("Busiest routes", span, busiest.length > 0 ? leaders(busiest) : quiet),
        card("Failing routes", span, failing.length > 0 ? leaders(failing) : empty("No 5xx replies")),
      );
    };
  },
};
