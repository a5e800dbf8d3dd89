// Tells an explain report in the order in which things happen.

import { el } from "./dom.js";
import { count, percent, plural } from "./format.js";
import { card, fact, routeLink, state } from "./parts.js";

/** @import { Candidate, Change, Hop, Report, Step, Upstream } from "./types" */

/** @type {Record<string, string>} */
const phases = { pre: "Pre filters", around: "Pre filters", post: "Post filters", error: "Error filters", done: "After the reply" };

/** @type {(kind: string, text: string) => HTMLElement} */
const line = (kind, text) => el(`li.${kind}`, text);

/** @param {Candidate} route */
const loser = (route) =>
  el(
    "div",
    routeLink(route.id),
    el("span.muted", ` ${route.at}`),
    el("ul.lines", ...(route.failed ?? []).map((text) => line("fails", text))),
  );

/** @type {(hop: Hop, again: boolean) => HTMLElement} */
function hopCard({ path, route, refusal, variables = {}, group, near = [], moreNear, later = [] }, again) {
  const captured = Object.entries(variables).map(([name, value]) => line("plain", `{${name}} = ${value}`));
  const weights = group?.members.reduce((sum, member) => sum + member.weight, 0) ?? 0;
  const shares = group?.members.map(({ id, weight }) => line("plain", `${id}: ${percent(weight, weights)}`));
  const holding = route?.predicates.map((text) => line("holds", text)) ?? [];
  return card(
    route ? ["Route", routeLink(route.id)] : state("bad", "No route"),
    route?.at,
    el(
      "dl.details",
      again && fact("Matched again as", el("code", path)),
      route ? fact("Target", el("code", route.uri)) : fact("Why", refusal),
      holding.length > 0 && fact("Predicates", el("ul.lines", holding)),
      captured.length > 0 && fact("Variables", el("ul.lines", captured)),
      group && fact(`Group ${group.name}`, el("ul.lines", shares)),
      near.length > 0 && fact("Came close", near.map(loser), moreNear ? `and ${count(moreNear)} more` : ""),
      later.length > 0 && fact("Match, but later", later.map(loser)),
    ),
  );
}

/** @param {Change} change */
function changeLines({ part, before = [], after = [] }) {
  if (part === "status" && before[0] === "0") return [line("added", `answers with ${after}`)];
  return [
    ...before.filter(Boolean).map((value) => line("removed", `${part}: ${value}`)),
    ...after.filter(Boolean).map((value) => line("added", `${part}: ${value}`)),
  ];
}

/** @param {Step} step */
const stepItem = ({ definition, outcome, origin, at, phase, changes = [], remarks = [] }) =>
  el(
    "li",
    el(
      "div.step",
      el("code", definition),
      outcome !== "success" && state(outcome === "failed" ? "bad" : "idle", outcome),
      el("span.muted", [origin, at].filter(Boolean).join(", ")),
    ),
    el("ul.lines", changes.flatMap(changeLines)),
    phase === "around" && el("p.muted", "wraps the later filters and the upstream"),
    remarks.map((remark) => el("p.muted", remark)),
  );

/** @param {Upstream} upstream */
function upstreamCard({ uri, instances, raw }) {
  const [first, ...others] = instances ?? [];
  const place = others.length > 0 ? `${first}, or ${plural(others.length, "other instance")}` : first;
  return card(["Sent to", el("code", uri)], place ?? state("bad", "no instance, so the gateway would answer"), el("pre", raw.trimEnd()));
}

/** @param {Report} report */
function replyCard({ response: { status, headers, body, failure }, upstream }) {
  let author = upstream ? `if the upstream answers ${upstream.assumedStatus}` : "from the gateway itself";
  if (failure) author = `since ${failure.filter ?? "it"} fails: ${failure.cause}`;
  const text = [...(headers ?? []), "", body ?? ""].join("\n").trim();
  return card(["Reply", state(status >= 500 ? "bad" : status >= 400 ? "warn" : "good", String(status))], author, text && el("pre", text));
}

/** @param {Report} report */
export function story(report) {
  const { upstream } = report;
  const hops = report.hops ?? [];
  const steps = report.steps ?? [];
  /** @type {HTMLElement[]} */
  const cards = [];
  /** The card that the next step of the same heading joins. */
  let open = { heading: "", list: el("ol") };
  let told = 0;

  const add = (/** @type {HTMLElement} */ next) => {
    cards.push(next);
    open.heading = "";
  };
  const matchUpTo = (/** @type {number} */ last) => {
    for (const hop of hops.slice(told, last + 1)) add(hopCard(hop, told++ > 0));
  };
  const sendAfter = (/** @type {number} */ done) => {
    if (upstream?.afterSteps !== done) return;
    matchUpTo(upstream.hop);
    add(upstreamCard(upstream));
  };
  steps.forEach((step, i) => {
    sendAfter(i);
    matchUpTo(step.hop);
    const owner = hops.length > 1 && hops[step.hop]?.route?.id;
    const heading = `${phases[step.phase] ?? step.phase}${owner ? ` of ${owner}` : ""}`;
    if (heading !== open.heading) {
      open = { heading, list: el("ol.steps") };
      cards.push(card(heading, "", open.list));
    }
    open.list.append(stepItem(step));
  });
  sendAfter(steps.length);
  matchUpTo(hops.length);
  add(replyCard(report));
  if (report.timed) add(el("p.notice.warn", "At another time, the outcome could be another."));
  return cards;
}
