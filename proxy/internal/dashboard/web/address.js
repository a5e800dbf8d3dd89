// The address after # holds the view and its parameters, so that each can be linked to.

export function current() {
  const [, view = "", query = ""] = /^#\/([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { view, params: new URLSearchParams(query) };
}

/**
 * @param {string} view
 * @param {Record<string, string>} params the empty ones are left out
 */
export function href(view, params = {}) {
  const query = new URLSearchParams(Object.entries(params).filter(([, value]) => value !== "")).toString();
  return `#/${view}${query && `?${query}`}`;
}

/**
 * The present address with some parameters changed.
 * @param {Record<string, string>} changes
 */
export function changed(changes) {
  const { view, params } = current();
  return href(view || "overview", { ...Object.fromEntries(params), ...changes });
}

/**
 * Keeps a search field's text in the address, without filling the browser's history.
 * @param {HTMLInputElement} field
 */
export function bindSearch(field) {
  let timer = 0;
  field.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (field.offsetParent === null) return; // the view was left meanwhile
      history.replaceState(null, "", changed({ q: field.value, page: "", id: "" }));
      dispatchEvent(new Event("search-changed"));
    }, 80);
  });
}
