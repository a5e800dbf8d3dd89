import { bindSearch, href } from "./address.js";
import { call } from "./api.js";
import { draw, el, find, h, slot } from "./dom.js";
import { count, plural } from "./format.js";
import { card, empty, pager, state, table } from "./parts.js";

/** @import { Tone } from "./parts.js" */
/** @import { Instance, Service, ServicePage, Status, View } from "./types" */

const field = find("#service-search", HTMLInputElement);
bindSearch(field);

/** @type {Record<string, Tone>} */
const tones = { up: "good", ejected: "warn", down: "bad", closed: "good", half_open: "warn", open: "bad" };

/** @param {string} name */
const condition = (name) => state(tones[name] ?? "idle", name.replace("_", "-"));

/** @param {Instance} instance */
function instanceRow(instance) {
  const metadata = Object.entries(instance.metadata)
    .map(([key, value]) => `${key}=${value}`)
    .join("  ");
  return el(
    "tr",
    h("td.clip.mono", { title: instance.address }, instance.secure && "https://", instance.address),
    el("td", condition(instance.state)),
    h("td.clip.mono.muted.roomy", { title: metadata }, metadata),
    el("td.number.roomy", count(instance.weight)),
    el("td.number", count(instance.active)),
  );
}

/** @param {Service} service */
function serviceCard({ name, up, total, routes, registries, balance, instances }) {
  const health = state(up === 0 ? "bad" : up < total ? "warn" : "good", `${count(up)} of ${count(total)} up`);
  const headings = [
    el("th", "Instance"),
    el("th.condition", "State"),
    el("th.roomy", "Metadata"),
    el("th.number.roomy", "Weight"),
    el("th.number", "Active"),
  ];
  return card(
    [el("bdi", name), health],
    [
      h("a", { href: href("routes", { service: name }), "data-key": name, "data-row": "" }, plural(routes, "route")),
      ["", balance.replace("_", " "), ...registries].join(" · "),
    ],
    total > 0
      ? table("instances", headings, instances.map(instanceRow))
      : el("p.remark", "Neither the configuration nor a registry lists an instance, so requests to it fail."),
    total > instances.length && el("p.remark", `And ${count(total - instances.length)} more.`),
  );
}

/** @type {(page: ServicePage, status: Status) => HTMLElement} */
function breakerCard({ breakers, breakersFound }, status) {
  const rows = breakers.map(({ name, state }) => el("tr", h("td.clip", { title: name }, name), el("td", condition(state))));
  const nothing =
    status.breakers > 0 ? empty("No breaker matches") : empty("No breakers", "The CircuitBreaker filter adds one to a route.");
  return card(
    "Circuit breakers",
    status.breakers > 0 && `${count(status.breakers - status.openBreakers)} of ${count(status.breakers)} closed`,
    rows.length > 0 ? table("breakers", [el("th", "Name"), el("th.condition", "State")], rows) : nothing,
    breakersFound > rows.length && el("p.remark", `And ${count(breakersFound - rows.length)} more; search to find one.`),
  );
}

/** @type {View} */
export const services = {
  name: "services",
  title: "Services",
  field,
  enter(params) {
    field.value = params.get("q") ?? "";
  },
  async load(params, signal) {
    /** @type {ServicePage} */
    const page = await call(`dashboard/data/services?${params}`, signal);
    const nothing =
      page.total > 0
        ? empty("No service matches")
        : empty("No services", "They come from [services] in the configuration or from a registry. Routes reach one as lb://name.");
    return (status) => {
      draw(slot("service-pager"), ...pager(page, "service"));
      draw(
        slot("service-list"),
        el("div.stack", page.found > 0 ? page.services.map(serviceCard) : el("div.card", nothing)),
        breakerCard(page, status),
      );
    };
  },
};
