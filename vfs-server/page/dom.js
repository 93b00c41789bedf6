// Building elements. Text is never parsed as markup, and the page's policy forbids that too.

import { icon } from "./icons.js";

/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => void)>} Props */

/**
 * Makes an element. A prop whose value is a function is a listener, such as `onclick`.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Props} [props]
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, props = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(props)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value !== null && value !== undefined)
      element.setAttribute(name, String(value));
  }
  return fill(element, children);
}

/**
 * Replaces all that an element holds.
 * @template {Element} E
 * @param {E} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  const fragment = document.createDocumentFragment();
  /** @param {Child} child */
  const add = (child) => {
    if (Array.isArray(child)) child.forEach(add);
    else if (child instanceof Node) fragment.append(child);
    else if (child || child === 0) fragment.append(String(child));
  };
  add(children);
  element.replaceChildren(fragment);
  return element;
}

/**
 * A button that is disabled while its action runs. A failure of the action is shown as a toast.
 * @param {string} label
 * @param {() => void} action may be async
 * @param {{icon?: import("./icons.js").IconName, kind?: string, disabled?: boolean}} [look]
 */
export function button(label, action, look = {}) {
  const isIconOnly = look.kind?.includes("icon-only");
  const onclick = async () => {
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    try {
      await action();
    } finally {
      element.ariaBusy = null;
    }
  };
  const element = h(
    "button",
    {
      type: "button",
      class: `button ${look.kind ?? ""}`,
      disabled: look.disabled,
      title: isIconOnly && label,
      onclick,
    },
    look.icon && icon(look.icon),
    h("span", { class: isIconOnly && "unseen" }, label),
  );
  return element;
}

/**
 * What a view shows in place of its content.
 * @param {import("./icons.js").IconName} picture
 * @param {string} title
 * @param {Child} [text]
 * @param {...Child} actions
 */
export function emptyState(picture, title, text, ...actions) {
  return h(
    "div",
    { class: "empty" },
    icon(picture),
    h("h2", {}, title),
    h("p", {}, text),
    h("div", { class: "actions" }, actions),
  );
}

export function skeleton() {
  const bars = Array.from({ length: 6 }, () => h("div"));
  return h("div", { class: "skeleton", role: "status", "aria-label": "Loading" }, bars);
}

/**
 * Shows a placeholder until `content` is ready, and its error if it fails.
 * @param {Promise<Child>} content
 * @param {Child} [placeholder]
 */
export function later(content, placeholder = skeleton()) {
  const box = h("div", { class: "later" }, placeholder);
  content.then(
    (ready) => fill(box, ready),
    (error) => error.name !== "AbortError" && fill(box, notice("bad", error.message)),
  );
  return box;
}

/**
 * @param {"plain" | "warn" | "bad" | "good"} tone
 * @param {Child} text
 * @param {...Child} actions
 */
export function notice(tone, text, ...actions) {
  return h(
    "div",
    { class: `notice ${tone}`, role: tone === "bad" ? "alert" : "status" },
    h("span", {}, text),
    actions,
  );
}

/**
 * @param {Child} title
 * @param {...Child} actions
 */
export function heading(title, ...actions) {
  return h("div", { class: "heading" }, h("h1", {}, title), h("div", { class: "actions" }, actions));
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 */
export function field(label, control) {
  return h("label", { class: "field" }, h("span", {}, label), control);
}

/**
 * @param {Child} label
 * @param {boolean} checked
 * @param {(checked: boolean) => unknown} change
 */
export function checkbox(label, checked, change) {
  const box = h("input", { type: "checkbox", checked, onchange: () => change(box.checked) });
  return h("label", { class: "check" }, box, label);
}

/**
 * @param {string} label
 * @param {[value: string, text: string][]} options
 * @param {string} chosen
 * @param {(value: string) => unknown} [change]
 */
export function select(label, options, chosen, change) {
  const list = options.map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  const element = h("select", { "aria-label": label, onchange: () => change?.(element.value) }, list);
  return element;
}
