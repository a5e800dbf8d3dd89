const whole = new Intl.NumberFormat("en");
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

/** Stands for a figure that there is nothing to work out from. */
export const none = "–";

/** @param {number} n */
export const count = (n) => whole.format(n);

/** @type {(n: number, noun: string) => string} */
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {number} n */
export const figure = (n) => short.format(Number(n.toFixed(n < 0.1 ? 3 : 2)));

/** @type {(part: number, all: number) => string} */
export function percent(part, all) {
  if (all === 0) return none;
  const share = (100 * part) / all;
  if (share > 0 && share < 0.01) return "<0.01%";
  return part < all && share > 99.9 ? ">99.9%" : `${threeDigits.format(Number(share.toFixed(2)))}%`;
}

/** @param {number} ms */
export const millis = (ms) => (ms >= 999.5 ? `${threeDigits.format(ms / 1000)} s` : `${threeDigits.format(Number(ms.toFixed(2)))} ms`);

/** @param {number} seconds */
export function duration(seconds) {
  const s = Math.max(Math.floor(seconds), 0);
  if (s < 60) return `${s} s`;
  if (s < 3600) return `${Math.floor(s / 60)} min`;
  if (s < 86400) return `${Math.floor(s / 3600)} h ${Math.floor((s % 3600) / 60)} min`;
  return `${Math.floor(s / 86400)} d ${Math.floor((s % 86400) / 3600)} h`;
}

/** @param {number} seconds */
export const lately = (seconds) => (seconds > 0 ? `last ${Math.round(seconds)} s` : "just started");

/**
 * The local time of day.
 * @param {number} ms since 1970
 */
export const clock = (ms) => new Date(ms).toTimeString().slice(0, 8);

/** @type {(n: number, load: import("./types").Load) => number} */
export const perSecond = (n, load) => (load.seconds > 0 ? n / load.seconds : 0);
