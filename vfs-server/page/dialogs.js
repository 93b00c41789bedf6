// Dialogs and toasts.

import { button, fill, h, notice } from "./dom.js";

const toasts = h("div", { class: "toasts", "aria-live": "polite" });

/**
 * @param {string} text
 * @param {{undo?: () => unknown, isError?: boolean}} [options]
 */
export function toast(text, { undo, isError = false } = {}) {
  /** @type {() => void} */
  const remove = () => element.remove();
  const element = h(
    "div",
    { class: `toast ${isError ? "bad" : ""}`, role: isError && "alert" },
    h("span", {}, text),
    undo && button("Undo", async () => (await undo(), remove()), { kind: "quiet" }),
    button("Dismiss", remove, { icon: "close", kind: "quiet icon-only" }),
  );
  document.body.append(toasts);
  toasts.append(element);
  if (toasts.children.length > 3) toasts.firstElementChild?.remove();
  if (!isError) setTimeout(remove, undo ? 12_000 : 5000);
}

/**
 * Shows a form until `submit` succeeds or the reader cancels. A failure is shown in the form.
 * @param {string} title
 * @param {Child} body
 * @param {{verb: string, submit: () => unknown, isDangerous?: boolean}} [action] absent for a dialog that only informs
 * @returns {Promise<boolean>} whether it was submitted
 */
export function dialog(title, body, action) {
  const problem = h("div");
  const confirm =
    action && h("button", { class: `button ${action.isDangerous ? "danger" : "primary"}` }, action.verb);
  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    if (!confirm || confirm.ariaBusy) return;
    confirm.ariaBusy = "true";
    try {
      await action.submit();
      element.close("submitted");
    } catch (error) {
      fill(problem, notice("bad", error instanceof Error ? error.message : String(error)));
    }
    confirm.ariaBusy = null;
  };
  const buttons = h(
    "div",
    { class: "actions" },
    button(action ? "Cancel" : "Close", () => element.close()),
    confirm,
  );
  const element = h(
    "dialog",
    { "aria-label": title },
    h("form", { onsubmit }, h("h2", {}, title), body, problem, buttons),
  );
  document.body.append(element);
  element.showModal();
  return new Promise((resolve) => {
    element.addEventListener("close", () => {
      element.remove();
      resolve(element.returnValue === "submitted");
    });
  });
}

/**
 * A button that opens a list of actions.
 * @param {string} label
 * @param {import("./icons.js").IconName} icon
 * @param {[label: string, action: () => unknown][]} items
 */
export function menu(label, icon, items, kind = "") {
  const entries = items.map(([text, action]) =>
    button(text, () => (list.hidePopover(), action()), { kind: "quiet" }),
  );
  const list = h("div", { class: "menu", popover: "auto" }, entries);
  const opener = button(
    label,
    () => {
      const { bottom, right } = opener.getBoundingClientRect();
      list.style.top = `${bottom + 4}px`;
      list.style.left = `${Math.max(right - 190, 8)}px`;
    },
    { icon, kind },
  );
  opener.popoverTargetElement = list;
  return [opener, list];
}
