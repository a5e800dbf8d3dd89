import { call } from "./api.js";
import { draw, el, h, slot } from "./dom.js";
import { count, duration, none, plural } from "./format.js";
import { card, state, table } from "./parts.js";

/** @import { SourceState, Status, View } from "./types" */

const mostRefusals = 100;

/** @type {(source: SourceState, status: Status) => string} */
const lastRead = (source, status) =>
  source.last_success ? `${duration((status.now - Date.parse(source.last_success)) / 1000)} ago` : none;

/** @type {(file: SourceState, status: Status) => HTMLElement} */
function reloadCard(file, status) {
  const { settings, scripts } = status.pending;
  return card(
    ["Configuration", file.error ? state("bad", "the last reload failed") : state("good", "loaded")],
    file.location,
    el("p.remark", `${file.error ? "Still serving the version that was loaded" : "Loaded"} ${lastRead(file, status)}.`),
    file.error && el("pre.fault", file.error),
    settings > 0 && el("p.remark", state("warn", `${plural(settings, "changed setting")} will take effect at a restart; see the log.`)),
    scripts > 0 && el("p.remark", state("warn", `${plural(scripts, "script")} did not compile; the last good version runs. See the log.`)),
  );
}

/** @param {SourceState} source */
function condition(source) {
  if (source.error) return state("bad", `failing for ${duration(source.stale_seconds)}`);
  if (!source.up) return state("idle", "no answer yet");
  return source.held_instances ? state("warn", `holding ${plural(source.held_instances, "instance")}`) : state("good", "up");
}

/** @type {(source: SourceState, status: Status) => (HTMLElement | false)[]} */
function sourceRows(source, status) {
  const gives =
    source.kind === "registry"
      ? `${plural(source.services ?? 0, "service")}, ${plural(source.instances ?? 0, "instance")}`
      : plural(source.routes, "route");
  const faults = [
    source.kind !== "file" && source.error,
    source.writes_paused && "Writes are paused.",
    source.copy_error && `The local copy: ${source.copy_error}`,
  ].filter(Boolean);
  return [
    el(
      "tr",
      el("td", el("b", source.name), source.kind !== source.name && el("span.muted", ` ${source.kind}`)),
      el("td", condition(source)),
      h("td.clip.mono.wide", { title: source.location }, source.location ?? none),
      el("td", gives),
      el("td.roomy", lastRead(source, status)),
      el("td.number.roomy", count(source.failures)),
    ),
    faults.length > 0 && el("tr.opened", h("td", { colspan: 6 }, el("pre.fault", faults.join("\n")))),
  ];
}

/** @param {SourceState[]} all */
function refusalCard(all) {
  const refused = all.flatMap((source) => source.refused.map((refusal) => ({ ...refusal, source: source.name })));
  const rows = refused
    .slice(0, mostRefusals)
    .map(({ id, source, field, message, serving }) =>
      el(
        "tr",
        el("td", el("bdi", id), el("span.muted", ` in ${source}`)),
        el("td", field && el("code", `${field}: `), message),
        el("td", serving ? state("warn", "older version") : state("bad", "nothing")),
      ),
    );
  return (
    rows.length > 0 &&
    card(
      "Refused routes",
      refused.length > rows.length && `the first ${rows.length} of ${count(refused.length)}`,
      table("refusals", [el("th", "Route"), el("th", "Why"), el("th.condition", "Serving")], rows),
    )
  );
}

/** @type {View} */
export const sources = {
  name: "sources",
  title: "Sources",
  async load(_, signal) {
    /** @type {SourceState[]} */
    const all = await call("actuator/gateway/sources", signal);
    const file = all.find((source) => source.kind === "file");
    return (status) => {
      const headings = [
        el("th", "Source"),
        el("th", "State"),
        el("th.location.wide", "Location"),
        el("th", "Gives"),
        el("th.roomy", "Last read"),
        el("th.number.roomy", "Failures"),
      ];
      const rows = all.map((source) => sourceRows(source, status));
      draw(
        slot("source-list"),
        file && reloadCard(file, status),
        card("Sources of routes and instances", "", table("sources", headings, rows)),
        refusalCard(all),
      );
    };
  },
};
