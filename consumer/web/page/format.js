// Formats numbers, times and keys as text.

const PREFIXES = ["", "k", "M", "G", "T", "P", "E"];
const digits = (value) => Number(value.toPrecision(3));
const minus = (value) => String(value).replace(/^-/, "−");

/** A number's three leading digits, and its unit with a prefix: ["1.25", "Gbit/s"]. */
function scaled(value, unit) {
  if (!Number.isFinite(value)) return ["–", ""];
  const size = Math.abs(digits(value));
  if (size >= 1e21 || (size && size < 1e-3)) return [minus(value.toExponential(2)), unit];
  const step = size < 1 ? 0 : Math.floor(Math.log10(size) / 3);
  const number = minus(digits(value / 1000 ** step));
  if (unit === "B" || unit === "bit/s") return [number, PREFIXES[step] + unit];
  return [number + PREFIXES[step], unit];
}

/**
 * Returns a function that multiplies a value by `factor` and formats it with the unit. The function
 * also has `.factor`, and `.parts(value)`, which gives the number and the unit separately.
 */
export function inUnit(unit, factor = 1) {
  const parts = (value) => scaled(value == null ? NaN : value * factor, unit);
  return Object.assign((value) => parts(value).join(" ").trim(), { parts, factor });
}

export const plain = inUnit("");
export const bytes = inUnit("B");

export const seconds = (span) => (Date.parse(span.end) - Date.parse(span.start)) / 1000;

/**
 * The formatter for a matrix's values. Only a final window is shown as a rate. An open window or an
 * `over` span may be only partly filled, so its rate would be too low.
 */
export function unitOf(matrix, { window: span, status, over }) {
  const length = span && !over && status === "final" ? seconds(span) : 0;
  if (matrix.unit === "bytes") return length ? inUnit("bit/s", 8 / length) : bytes;
  if (matrix.unit === "packets") return length ? inUnit("pkt/s", 1 / length) : inUnit("pkt");
  return plain;
}

export const signed = (unit) => (value) => (value > 0 ? "+" : "") + unit(value);

export const range = ({ low, high }, unit) => (low === high ? "exact" : `${unit(low)} to ${unit(high)}`);

/** The error as a percentage of the value, rounded up. It uses the bound that is further from the value. */
export function margin({ value, low, high }) {
  if (low == null || high == null || low === high || !value) return "";
  const percent = (100 * Math.max(high - value, value - low)) / Math.abs(value);
  return `±${percent < 10 ? Math.ceil(percent * 10) / 10 : plain(Math.ceil(percent))}%`;
}

export const percent = (share) => `${Number((100 * share).toPrecision(6))}%`;

export function duration(length) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, name] = units.find(([size]) => length >= size) ?? [1, "s"];
  return `${length < 1 ? length : Number((length / size).toFixed(size > 1 ? 1 : 0))} ${name}`;
}

export const day = (time) => new Date(time).toLocaleDateString([], { month: "short", day: "numeric" });

export const clock = (time, withSeconds = true) =>
  new Date(time).toTimeString().slice(0, withSeconds ? 8 : 5);

/** A time of day, with its date unless that is today. */
export function moment(time) {
  const date = new Date(time);
  const now = new Date();
  if (date.toDateString() === now.toDateString()) return clock(time);
  const year = date.getFullYear() === now.getFullYear() ? "" : ` ${date.getFullYear()}`;
  return `${day(time)}${year} ${clock(time)}`;
}

export const spanText = (span) =>
  `${moment(span.start)} – ${seconds(span) < 86400 ? clock(span.end) : moment(span.end)}`;

/** A key as text: "row → col" for an entry, and "first,second" for a key made of two fields. */
export const keyText = (key, of) => (of === "entries" ? key.map(String).join(" → ") : String(key));

/** Shortens text by removing its middle, because addresses and paths differ most at their ends. */
export const shortened = (text, most) =>
  text.length > most ? `${text.slice(0, (most - 1) >> 1)}…${text.slice(-(most >> 1))}` : text;

/** The word that the page uses for a matrix's rows, columns or entries. */
export function plural(matrix, of) {
  const flows = /src|source/i.test(matrix.row.field) && /dst|dest/i.test(matrix.col.field);
  if (flows) return { rows: "sources", cols: "destinations", entries: "pairs" }[of];
  return of === "cols" ? "columns" : of;
}
