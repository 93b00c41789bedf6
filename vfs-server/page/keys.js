// Keyboard shortcuts.

import { dialog } from "./dialogs.js";
import { h } from "./dom.js";

const SHORTCUTS = [
  ["/", "Search"],
  ["j or ↓", "Next in the list"],
  ["k or ↑", "Previous in the list"],
  ["Enter", "Open"],
  ["x", "Select"],
  ["t, r, m, Delete", "Tag, rename, move or delete what is selected"],
  ["u", "Up one folder"],
  ["?", "These shortcuts"],
];

/** @type {Record<string, string>} */
const ON_SELECTION = { t: "Tag", r: "Rename", m: "Move", Delete: "Delete" };

/** @param {number} step */
function moveInList(step) {
  const rows = [...document.querySelectorAll("main [data-row]")];
  const current = rows.findIndex((row) => row.contains(document.activeElement));
  const row = rows[Math.min(Math.max(current + step, 0), rows.length - 1)];
  /** @type {HTMLElement | null | undefined} */ (row?.querySelector("a, button"))?.focus();
  return Boolean(row);
}

/** @param {Element | null | undefined} element */
function press(element) {
  if (element instanceof HTMLElement) element.click();
  return Boolean(element);
}

export function showShortcuts() {
  const rows = SHORTCUTS.map(([keys, meaning]) => [h("dt", {}, h("kbd", {}, keys)), h("dd", {}, meaning)]);
  return dialog("Keyboard shortcuts", h("dl", { class: "facts" }, rows));
}

/**
 * @param {KeyboardEvent} event
 * @param {HTMLInputElement} search
 * @returns {unknown} whether the key had a meaning
 */
function act({ key, target }, search) {
  const element = target instanceof Element ? target : document.body;
  const row = element.closest("[data-row]");
  if (element === search) return key === "ArrowDown" && moveInList(1);
  if (element.closest("input:not([type=checkbox]), textarea, select, dialog, video, audio")) return false;
  if (key === "/") return (search.focus(), search.select(), true);
  if (key === "j" || (key === "ArrowDown" && row)) return moveInList(1);
  if (key === "k" || (key === "ArrowUp" && row)) return moveInList(-1);
  if (key === "x") return press(row?.querySelector("[type=checkbox]"));
  if (Object.hasOwn(ON_SELECTION, key))
    return press(
      [...document.querySelectorAll(".selection:not([hidden]) button")].find(
        (it) => it.textContent === ON_SELECTION[key],
      ),
    );
  if (key === "u") return press([...document.querySelectorAll(".crumbs a")].at(-1));
  return key === "?" && showShortcuts();
}

/** @param {HTMLInputElement} search */
export function listenForKeys(search) {
  addEventListener("keydown", (event) => {
    if (!(event.ctrlKey || event.metaKey || event.altKey) && act(event, search)) event.preventDefault();
  });
}
