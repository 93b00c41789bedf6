// Numbers, sizes and times, as people read them.

import { h } from "./dom.js";

/**
 * @param {number} count
 * @param {string} one
 */
export function counted(count, one, many = `${one}s`) {
  return `${count.toLocaleString()} ${count === 1 ? one : many}`;
}

/** @param {number} bytes */
export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  const value = bytes / 1024 ** power;
  return `${value.toFixed(power > 0 && value < 10 ? 1 : 0)} ${units[power]}`;
}

// Making a format is slow, and a listing uses one for each row.
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
const RELATIVE = new Intl.RelativeTimeFormat(undefined, { numeric: "auto" });

/**
 * A file can have a time that a browser cannot show.
 * @param {Intl.DateTimeFormat} format
 * @returns {(time: string | number) => string}
 */
const formatter = (format) => (time) =>
  Number.isNaN(new Date(time).getTime()) ? String(time) : format.format(new Date(time));

export const day = formatter(DAY);
export const moment = formatter(MOMENT);

/**
 * A time in the last day as its age, and any other as its date.
 * @param {string} time
 */
export function when(time) {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  let text = day(time);
  if (minutes === 0 || minutes === -1) text = "just now";
  else if (minutes > 0 && minutes < 60) text = RELATIVE.format(-minutes, "minute");
  else if (minutes > 0 && minutes < 24 * 60) text = RELATIVE.format(-Math.floor(minutes / 60), "hour");
  return h("time", { datetime: time, title: moment(time) }, text);
}

/** @param {string} text */
export function sentence(text) {
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");
}
