// A list that grows a page at a time. The number of pages is in the URL, so back and reload keep it.

import { button, fill, h } from "./dom.js";
import { here } from "./place.js";

const MOST_TO_RESTORE = 20;

/**
 * @template Item
 * @param {Place} place
 * @param {HTMLElement} list
 * @param {{items: Item[], next: string | null}} first
 * @param {(cursor: string) => Promise<{items: Item[], next: string | null}>} load
 * @param {(item: Item) => Node | Node[]} draw
 */
export async function paged(place, list, first, load, draw) {
  const footer = h("div", { class: "pager" });
  let [next, pages] = [first.next, 1];
  const extend = async () => {
    const page = await load(next ?? "");
    list.append(...page.items.flatMap(draw));
    [next, pages] = [page.next, pages + 1];
    if (!next) fill(footer);
  };
  const showMore = async () => {
    await extend();
    history.replaceState(history.state, "", here({ pages }));
  };
  list.append(...first.items.flatMap(draw));
  if (next) fill(footer, button("Show more", showMore));
  while (next && pages < Math.min(Number(place.params.get("pages")), MOST_TO_RESTORE)) await extend();
  return [list, footer];
}
