// Icons, as strokes on a grid of 24.

const SHEET = "M6 3h8l5 5v12a1 1 0 0 1-1 1H6a1 1 0 0 1-1-1V4a1 1 0 0 1 1-1zM14 3v5h5";
/** @type {(x: number, y: number, r: number) => string} */
const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

const PATHS = {
  folder: "M3 6a1 1 0 0 1 1-1h5l2 2.5h9a1 1 0 0 1 1 1V18a1 1 0 0 1-1 1H4a1 1 0 0 1-1-1z",
  file: SHEET,
  document: `${SHEET}M8.5 12.5h7M8.5 16.5h5`,
  pdf: `${SHEET}M8.5 17.5v-6H11a1.8 1.8 0 0 1 0 3.6H8.5`,
  sheet: "M4 5h16v14H4zM4 10h16M4 14.5h16M10 5v14",
  code: "M8.5 7l-5 5 5 5M15.5 7l5 5-5 5",
  picture: `M4 5h16v14H4zM4 16l5-4.5 4 3.5 3-2.5 4 3.5${circle(15.5, 9, 1)}`,
  sound: `M9 17V6l10-2v11${circle(6.5, 17, 2.5)}${circle(16.5, 15, 2.5)}`,
  video: "M3 6h13v12H3zM16 10.5l5-3v9l-5-3",
  mail: "M3 6h18v12H3zM3 7l9 6.5L21 7",
  archive: "M3 5h18v4H3zM5 9v10h14V9M10 13h4",
  link: "M10 14l4-4M9 10.5l-3 3a3.2 3.2 0 0 0 4.5 4.5l3-3M15 13.5l3-3A3.2 3.2 0 0 0 13.5 6l-3 3",
  search: `${circle(10.5, 10.5, 6.5)}M15.5 15.5L20 20`,
  clock: `${circle(12, 12, 8.5)}M12 7.5V12l3 2`,
  calendar: "M4 6h16v14H4zM4 10.5h16M8 3.5v4M16 3.5v4",
  branch: `${circle(7, 5.5, 2)}${circle(7, 18.5, 2)}${circle(17, 7.5, 2)}M7 7.5v9M17 9.5c0 5-10 2-10 7`,
  trash: "M4 7h16M9.5 7V4h5v3M6 7l1 13h10l1-13M10 11v5M14 11v5",
  chart: "M4 4v16h16M8 15l4-5 3 3 5-6",
  tag: `M3.5 4.5a1 1 0 0 1 1-1H12l8.5 8.5-8.5 8.5L3.5 12z${circle(8, 8, 1)}`,
  upload: "M12 16V4M7 9l5-5 5 5M4 16v4h16v-4",
  download: "M12 4v12M7 11l5 5 5-5M4 16v4h16v-4",
  plus: "M12 5v14M5 12h14",
  close: "M6 6l12 12M18 6L6 18",
  check: "M5 12.5l4.5 4.5L19 7.5",
  pencil: "M4 20l1-4.5L16.5 4 20 7.5 8.5 19zM14 6.5l3.5 3.5",
  move: "M4 12h13M12.5 7l5 5-5 5M21 5v14",
  undo: "M8 5L3.5 9.5 8 14M4 9.5h10.5a5 5 0 0 1 0 10H10",
  alert: "M12 4l9.5 16h-19zM12 10v4.5M12 17.2v.1",
  key: `${circle(8, 15, 4)}M11 12l9-8.5M16.5 7l3 3`,
  contrast: `${circle(12, 12, 8.5)}M12 3.5v17M12 8h7M12 12h8.5M12 16h7`,
};

/** @typedef {keyof typeof PATHS} IconName */

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Element | string)} children
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @param {IconName} name */
export function icon(name) {
  return svg(
    "svg",
    { viewBox: "0 0 24 24", class: `icon icon-${name}`, "aria-hidden": "true" },
    svg("path", { d: PATHS[name] }),
  );
}
