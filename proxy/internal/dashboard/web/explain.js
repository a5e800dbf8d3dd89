import { call, Refusal } from "./api.js";
import { draw, el, find, slot } from "./dom.js";
import { empty } from "./parts.js";
import { story } from "./report.js";

/** @import { Report, View } from "./types" */

const form = find("#explain-form", HTMLFormElement);
const field = find("#explain-form [name=url]", HTMLInputElement);
const output = slot("report");
let asking = new AbortController();

function request() {
  const data = new FormData(form);
  const text = (/** @type {string} */ name) => String(data.get(name) ?? "");
  const lines = (/** @type {string} */ name) =>
    text(name)
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
  return {
    method: text("method").trim().toUpperCase(),
    url: text("url").trim(),
    headers: lines("headers"),
    body: text("body"),
    from: text("from").trim(),
    reply: { status: Number(text("status")), headers: lines("reply-headers") },
  };
}

async function ask() {
  asking.abort();
  asking = new AbortController();
  const { signal } = asking;
  try {
    /** @type {Report} */
    const report = await call("actuator/gateway/explain", signal, request());
    draw(output, story(report));
  } catch (error) {
    if (signal.aborted) return;
    draw(output, el("p.notice.bad", error instanceof Refusal ? `Cannot explain this: ${error.message}` : "The gateway did not answer."));
  }
}

function invite() {
  const advice = "The request goes through the live routes and filters, but nothing is sent and no rate limit is spent.";
  draw(output, el("div.card", empty("Which route takes a request, and what do the filters do to it?", advice)));
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  void ask();
});
form.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
});
invite();

/** @type {View} */
export const explain = {
  name: "explain",
  title: "Explain",
  field,
  enter(params) {
    const url = params.get("url");
    if (!url) return;
    field.value = url;
    invite();
  },
};
