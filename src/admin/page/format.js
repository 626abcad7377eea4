// Formatting of numbers, times and lists.

const integerFormat = new Intl.NumberFormat("en");
const approximateFormat = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const UNITS = [["days", 864e8, 2], ["h", 36e8, 2], ["min", 6e7, 2], ["s", 1e6, 1], ["ms", 1e3, 0]];

export const formatCount = (number) => integerFormat.format(number);
export const formatPlural = (number, noun) => `${formatCount(number)} ${noun}${number === 1 ? "" : "s"}`;
export const formatApproximate = (number) => (number < 10 ? approximateFormat.format(number) : formatCount(Math.round(number)));

// `microseconds` is NaN if the duration is unknown.
export function formatDuration(microseconds) {
  const unit = UNITS.find(([, size, minCount]) => microseconds >= size * minCount);
  return unit ? `${formatApproximate(microseconds / unit[1])} ${unit[0]}` : "–";
}

// Formats `time` in UTC, without the date if it equals that of `now`. Both are ms since 1970.
export function formatTimestamp(time, now) {
  const [text, today] = [time, now].map((ms) => new Date(ms).toISOString());
  return text.slice(text.slice(0, 10) === today.slice(0, 10) ? 11 : 0, 19).replace("T", " ");
}

export function formatList(names, limit, separator = ", ") {
  return names.slice(0, limit).join(separator) + (names.length > limit ? ` and ${names.length - limit} more` : "");
}

export const formatSentence = (text) => text.replace(/\.?$/, ".");
