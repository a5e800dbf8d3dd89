import { href } from "./address.js";

/** @import { View } from "./types" */

/**
 * Moves the focus along the search field and the rows below it.
 * @param {View} view
 * @param {number} by
 */
function moveFocus(view, by) {
  const stops = [...document.querySelectorAll(`#${view.name} :is([type=search], [data-row])`)];
  const at = stops.findIndex((stop) => stop.matches(":focus"));
  const next = at >= 0 && stops[at + by];
  if (next instanceof HTMLElement) next.focus();
  return Boolean(next);
}

/**
 * @param {View[]} views
 * @param {() => View} shown
 */
export function bindKeys(views, shown) {
  /** @param {KeyboardEvent} event */
  function handle({ key, target }) {
    const view = shown();
    if (key === "ArrowDown" || key === "ArrowUp") return moveFocus(view, key === "ArrowDown" ? 1 : -1);
    if (target instanceof HTMLInputElement || target instanceof HTMLTextAreaElement) {
      if (key === "Escape" && (target.type !== "search" || target.value === "")) target.blur();
      return false;
    }
    const numbered = views[Number(key) - 1];
    if (numbered) location.hash = href(numbered.name);
    if (key === "/") {
      const searched = view.field ? view : views.find((other) => other.field);
      if (searched && searched !== view) {
        history.pushState(null, "", href(searched.name));
        dispatchEvent(new Event("hashchange")); // at once, so that the field can take the next key
      }
      searched?.field?.focus();
      searched?.field?.select();
    }
    return Boolean(numbered) || key === "/";
  }
  addEventListener("keydown", (event) => {
    if (!event.ctrlKey && !event.metaKey && !event.altKey && handle(event)) event.preventDefault();
  });
}
