import { stored } from "./api.js";

const key = "sluice.theme";
const themes = ["auto", "light", "dark"];

/**
 * Lets a button step through the themes. Auto follows the system.
 * @param {HTMLElement} button
 */
export function bindTheme(button) {
  let at = Math.max(themes.indexOf(stored("localStorage", key)), 0);
  function apply() {
    document.documentElement.dataset.theme = themes[at];
    button.textContent = `Theme: ${themes[at]}`;
  }
  button.addEventListener("click", () => {
    at = (at + 1) % themes.length;
    stored("localStorage", key, at === 0 ? "" : themes[at]);
    apply();
  });
  apply();
}
