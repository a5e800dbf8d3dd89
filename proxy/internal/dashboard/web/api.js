// Calls to the gateway. Paths are relative, so the page also works under a proxy's prefix.

const tokenKey = "sluice.token";
const patience = 10_000;

/** An answer other than 200. Any other error means that there was no answer. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * Reads, or with a value writes, a browser's store. Where those are switched off it does nothing.
 * @param {"sessionStorage" | "localStorage"} store
 * @param {string} key
 * @param {string} [value] empty to remove it
 */
export function stored(store, key, value) {
  try {
    if (value) window[store].setItem(key, value);
    if (value === "") window[store].removeItem(key);
    return window[store].getItem(key) ?? "";
  } catch {
    return value ?? "";
  }
}

let token = stored("sessionStorage", tokenKey);

export const hasToken = () => token !== "";

/** @param {string} value empty to forget it */
export function setToken(value) {
  token = stored("sessionStorage", tokenKey, value);
}

/**
 * Gets a path's JSON, or posts a body to it.
 * @template T
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {object} [body]
 * @returns {Promise<T>}
 */
export async function call(path, signal, body) {
  const headers = new Headers(body ? { "Content-Type": "application/json" } : {});
  // A header is bytes, and the gateway compares those of the token's UTF-8.
  if (token) headers.set("Authorization", `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`);
  const reply = await fetch(path, {
    method: body ? "POST" : "GET",
    body: body ? JSON.stringify(body) : null,
    headers,
    redirect: "error",
    signal: AbortSignal.any([signal, AbortSignal.timeout(patience)]),
  });
  if (reply.ok) return reply.json();
  const isJSON = reply.headers.get("Content-Type")?.startsWith("application/json");
  throw new Refusal(
    reply.status,
    String(isJSON ? (await reply.json()).error : await reply.text())
      .trim()
      .slice(0, 500),
  );
}
