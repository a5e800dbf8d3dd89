// Every node of the page is made here, and a string only ever becomes a text node or an attribute's value.

/** @typedef {Node | string | false | undefined} Part */
/** @typedef {Part | Part[]} Child */
/** @typedef {Record<string, string | number | undefined>} Attributes */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(name, String(value));
  }
  for (const child of children.flat()) {
    if (child) element.append(child);
  }
  return element;
}

/**
 * Makes an element. The name may have classes, as in "td.number.muted".
 * @param {string} name
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
export function h(name, attributes = {}, ...children) {
  const [tag = "", ...classes] = name.split(".");
  return fill(document.createElement(tag), { class: classes.join(" ") || undefined, ...attributes }, children);
}

/** @type {(name: string, ...children: Child[]) => HTMLElement} */
export const el = (name, ...children) => h(name, {}, ...children);

/** @type {(tag: string, attributes: Attributes, ...children: Child[]) => SVGElement} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/**
 * @template {Element} E
 * @param {string} selector
 * @param {new () => E} type
 * @returns {E}
 */
export function find(selector, type) {
  const found = document.querySelector(selector);
  if (!(found instanceof type)) throw new Error(`the page lacks ${selector}`);
  return found;
}

/** @param {string} id */
export const slot = (id) => find(`#${id}`, HTMLElement);

/**
 * Gives an element new children, and touches only what differs, so that a refresh keeps the
 * selection and the scroll. The focus follows its data-key. Listeners are not carried over.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function draw(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement?.getAttribute("data-key");
  align(parent, el("div", ...children));
  const focused = key && parent.querySelector(`[data-key="${CSS.escape(key)}"]`);
  if (focused instanceof HTMLElement) focused.focus({ preventScroll: true });
}

/** @type {(parent: Element, model: Element) => void} */
function align(parent, model) {
  const present = [...parent.childNodes];
  const wanted = [...model.childNodes];
  wanted.forEach((node, i) => {
    const old = present[i];
    if (!old) {
      parent.append(node);
    } else if (old.nodeName !== node.nodeName) {
      old.replaceWith(node);
    } else if (old instanceof Element && node instanceof Element) {
      alignAttributes(old, node);
      align(old, node);
    } else if (old.nodeValue !== node.nodeValue) {
      old.nodeValue = node.nodeValue;
    }
  });
  for (const surplus of present.slice(wanted.length)) surplus.remove();
}

/** @type {(element: Element, model: Element) => void} */
function alignAttributes(element, model) {
  for (const name of element.getAttributeNames()) {
    if (!model.hasAttribute(name)) element.removeAttribute(name);
  }
  for (const { name, value } of model.attributes) {
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
}
