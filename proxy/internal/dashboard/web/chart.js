import { draw, el, h, svg } from "./dom.js";
import { clock, lately, none } from "./format.js";

/** @import { Load, Traffic } from "./types" */

/**
 * @typedef {object} Series
 * @property {string} name
 * @property {string} tone the class that gives its colour
 * @property {(load: Load) => number | undefined} value undefined leaves a gap
 * @property {boolean} [filled]
 */

/**
 * @typedef {object} Plan
 * @property {string} title
 * @property {(load: Load) => [string, string]} headline a figure and its unit
 * @property {(value: number) => string} format
 * @property {Series[]} series
 */

const height = 188;
const margin = { top: 8, right: 4, bottom: 22, left: 52 };

/**
 * The least round step of which four reach the value.
 * @param {number} most
 */
function gridStep(most) {
  const rough = (most || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * ([1, 2, 2.5, 5].find((factor) => factor * power >= rough) ?? 10);
}

/** A card with a line chart. A pointer or the arrow keys pick a moment, whose figures then stand in its head. */
export class Chart {
  /** @type {Traffic | undefined} */
  #traffic;
  /** @type {number | undefined} */
  #picked;
  #plan;
  #head = el("div.chart-head");
  #plot;

  /**
   * @param {Plan} plan
   * @param {(time: number | undefined) => void} onPick
   */
  constructor(plan, onPick) {
    this.#plan = plan;
    this.#plot = h("div.plot", { tabindex: 0, role: "img", "aria-label": `${plan.title} over time; the arrow keys pick a moment` });
    this.element = el("section.card.chart", this.#head, this.#plot);
    this.#plot.addEventListener("pointermove", (event) => onPick(this.#nearest(event.clientX)));
    this.#plot.addEventListener("pointerleave", () => onPick(undefined));
    this.#plot.addEventListener("blur", () => onPick(undefined));
    this.#plot.addEventListener("keydown", (event) => {
      const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!move) return;
      event.preventDefault();
      const points = this.#traffic?.points ?? [];
      const at = points.findIndex((point) => point.to === this.#picked);
      onPick(points[Math.max((at < 0 ? points.length : at) + move, 0)]?.to);
    });
    new ResizeObserver(() => this.#draw()).observe(this.#plot);
  }

  /** @param {Traffic} traffic */
  show(traffic) {
    this.#traffic = traffic;
    this.#draw();
  }

  /** @param {number | undefined} time */
  pick(time) {
    this.#picked = time;
    this.#draw();
  }

  /** @param {Traffic} traffic */
  #timeScale({ now, seconds }) {
    const right = this.#plot.clientWidth - margin.right;
    return (/** @type {number} */ time) => right - ((now.to - time) / (seconds * 1000)) * (right - margin.left);
  }

  /** @param {number} clientX */
  #nearest(clientX) {
    if (!this.#traffic) return undefined;
    const x = this.#timeScale(this.#traffic);
    const wanted = clientX - this.#plot.getBoundingClientRect().left;
    return this.#traffic.points.map((point) => point.to).sort((a, b) => Math.abs(x(a) - wanted) - Math.abs(x(b) - wanted))[0];
  }

  #draw() {
    const traffic = this.#traffic;
    if (!traffic || this.#plot.clientWidth === 0) return;
    const picked = traffic.points.find((point) => point.to === this.#picked);
    draw(this.#head, this.#heading(picked ?? traffic.now, picked ? clock(picked.to) : lately(traffic.now.seconds)));
    draw(this.#plot, this.#picture(traffic, picked));
  }

  /**
   * @param {Load} load
   * @param {string} when
   */
  #heading(load, when) {
    const { title, headline, series, format } = this.#plan;
    const [figure, unit] = headline(load);
    const keys = series.map(({ name, tone, value }) => {
      const amount = value(load);
      return el(`li.${tone}`, name, " ", el("b", amount === undefined ? none : format(amount)));
    });
    return [
      el("header", el("h2", title), el("span.muted", when)),
      el("div.reading", el("p", el("strong", figure), " ", el("span.muted", unit)), keys.length > 1 && el("ul.legend", keys)),
    ];
  }

  /**
   * @param {Traffic} traffic
   * @param {Load | undefined} picked
   */
  #picture(traffic, picked) {
    const { series, format } = this.#plan;
    const width = this.#plot.clientWidth;
    const floor = height - margin.bottom;
    const most = Math.max(0, ...series.flatMap(({ value }) => traffic.points.map((point) => value(point) ?? 0)));
    const step = gridStep(most);
    const lines = most > 0 ? Math.ceil(most / step) : 4;
    const x = this.#timeScale(traffic);
    const y = (/** @type {number} */ value) => floor - (value / (lines * step)) * (floor - margin.top);

    const grid = Array.from({ length: lines + 1 }, (_, i) => [
      svg("line", { class: "rule", x1: margin.left, x2: width - margin.right, y1: y(i * step), y2: y(i * step) }),
      (i === 0 || most > 0) && svg("text", { x: margin.left - 8, y: y(i * step) + 4, "text-anchor": "end" }, i ? format(i * step) : "0"),
    ]);
    const curves = series.map(({ tone, value, filled }) => {
      const runs = runsOf(traffic.points, value).map((run) => run.map(([time, amount]) => [x(time).toFixed(1), y(amount).toFixed(1)]));
      const amount = picked && value(picked);
      return svg(
        "g",
        { class: tone },
        filled && svg("path", { class: "area", d: runs.map((run) => `M${run[0]?.[0]},${floor}L${run.join(" ")}V${floor}z`).join("") }),
        svg("path", { class: "curve", d: runs.map((run) => `M${run.join(" ")}h0`).join("") }), // h0 makes a lone point show
        picked && amount !== undefined && svg("circle", { cx: x(picked.to), cy: y(amount), r: 3 }),
      );
    });
    return svg(
      "svg",
      { width, height },
      svg("g", {}, ...grid),
      svg("g", {}, timeLabels(traffic, x, width)),
      svg("g", {}, curves.reverse()),
      picked && svg("line", { class: "cursor", x1: x(picked.to), x2: x(picked.to), y1: margin.top, y2: floor }),
    );
  }
}

/**
 * Splits a series at its gaps.
 * @param {Load[]} points
 * @param {Series["value"]} value
 */
function runsOf(points, value) {
  /** @type {[number, number][][]} */
  const runs = [[]];
  for (const point of points) {
    const amount = value(point);
    if (amount === undefined) runs.push([]);
    else runs.at(-1)?.push([point.to, amount]);
  }
  return runs.filter((run) => run.length > 0);
}

/** @type {(traffic: Traffic, x: (time: number) => number, width: number) => SVGElement[]} */
function timeLabels({ now, seconds }, x, width) {
  const every = 1000 * ([15, 30, 60, 120, 300, 900].find((step) => (step / seconds) * (width - margin.left) >= 56) ?? 1800);
  const labels = [];
  for (let time = now.to - (now.to % every); now.seconds > 0 && x(time) >= margin.left; time -= every) {
    const text = clock(time).slice(0, every < 60_000 ? 8 : 5);
    if (x(time) + text.length * 3.5 <= width) labels.push(svg("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, text));
  }
  return labels;
}
