// The four statistics at the top of the page. The node reports counters; rates are computed from their differences.
import { setText } from "./dom.js";
import { formatCount, formatDuration, formatApproximate } from "./format.js";

const HISTORY_MS = 300e3, RATE_WINDOW_MS = 10e3, LATENCY_WINDOW_MS = 60e3;
export const SUCCESS_RESULTS = ["delivered", "stored", "discovery", "shadow"];

const sumValues = (numbers) => numbers.reduce((a, b) => a + b, 0);
let history = [];

// Sums `outcomes`, the counts by result, into { successCount, failureCount }.
export function countOutcomes(outcomes) {
  const successCount = sumValues(SUCCESS_RESULTS.map((name) => outcomes[name]));
  return { successCount, failureCount: sumValues(Object.values(outcomes)) - successCount };
}

// Returns the [lower, upper] bounds of the histogram bucket that contains `quantile`. The last
// bucket has no upper bound. Returns [] if all `buckets` are empty.
function findQuantileBucket(buckets, bounds, quantile) {
  let rank = quantile * sumValues(buckets);
  const index = rank ? buckets.findIndex((number) => (rank -= number) <= 0) : -1;
  return index < 0 ? [] : [bounds[index - 1] ?? 0, bounds[index]];
}

// "≤ 5 ms"
export function formatQuantileBound(buckets, bounds, quantile) {
  const [lower, upper] = findQuantileBucket(buckets, bounds, quantile);
  return upper ? `≤ ${formatDuration(upper)}` : lower ? `> ${formatDuration(lower)}` : "–";
}

// "2.5–5 ms"
export function formatQuantileRange(buckets, bounds, quantile) {
  const [lower, upper] = findQuantileBucket(buckets, bounds, quantile);
  if (!lower || !upper) return formatQuantileBound(buckets, bounds, quantile);
  return `${formatApproximate(lower / (upper < 1e6 ? 1e3 : 1e6))}–${formatDuration(upper)}`;
}

const findWindowStart = (sample, ms) => history.find((other) => other.now >= sample.now - ms);

function computeRate(sample, key) {
  const before = findWindowStart(sample, RATE_WINDOW_MS);
  return ((sample[key] - before[key]) * 1e3) / (sample.now - before.now);
}

function getRecentLatency(sample) {
  const before = findWindowStart(sample, LATENCY_WINDOW_MS);
  return sample.latency.map((number, i) => Math.max(number - before.latency[i], 0));
}

function recordSample(status) {
  const sample = {
    now: status.now, started: status.started, ...countOutcomes(status.outcomes),
    // The peers on one host share their unpulled calls.
    queued: sumValues([...status.peers.map((peer) => peer.queued),
      ...new Map(status.peers.filter((peer) => peer.unpulled).map((peer) => [peer.host, peer.unpulled])).values()]),
    latency: [...status.latencyBounds, Infinity].map((_, i) => sumValues(status.peers.map((peer) => peer.latency[i]))),
  };
  sample.failureCount += status.expired;
  history = history.filter((old) => old.started === sample.started && old.now < sample.now && old.now > sample.now - HISTORY_MS);
  history.push(sample);
  sample.successRate = computeRate(sample, "successCount");
  sample.failureRate = computeRate(sample, "failureCount");
  sample.median = findQuantileBucket(getRecentLatency(sample), status.latencyBounds, 0.5).findLast(Number.isFinite);
  return sample;
}

function showStatistic(id, valueText, caption, key) {
  const card = document.getElementById(id);
  setText(card.querySelector(".figure"), valueText);
  setText(card.querySelector(".quiet"), caption);
  const known = history.filter((sample) => Number.isFinite(sample[key]));
  const maxValue = Math.max(...known.map((sample) => sample[key])) || 1;
  const span = Math.max(history.at(-1).now - (known[0]?.now ?? 0), 1);
  card.querySelector("polyline").setAttribute("points", known.map(
    (sample) => `${(100 * (sample.now - known[0].now)) / span},${20 - (20 * sample[key]) / maxValue}`).join(" "));
}

export function showStatistics(status) {
  const sample = recordSample(status);
  const formatRate = (value) => (Number.isFinite(value) ? `${formatApproximate(value)} /s` : "–");
  showStatistic("delivered", formatRate(sample.successRate),
    `${formatCount(sample.successCount)} taken by the next hop or held`, "successRate");
  showStatistic("failed", formatRate(sample.failureRate), `${formatCount(sample.failureCount)} since the start`, "failureRate");

  const recent = Number.isFinite(sample.median);
  const buckets = recent ? getRecentLatency(sample) : sample.latency;
  const caption = `99% ${formatQuantileBound(buckets, status.latencyBounds, 0.99)}, ${recent ? "last minute" : "since the start"}`;
  showStatistic("latency", formatQuantileRange(buckets, status.latencyBounds, 0.5),
    sumValues(buckets) ? caption : "nothing delivered yet", "median");

  const oldest = status.peers.reduce((age, peer) => Math.max(age, peer.oldest, peer.oldestUnpulled), 0);
  const isKnown = !status.redisUnavailable && !status.localStoreUnavailable;
  showStatistic("queued", formatCount(sample.queued), sample.queued ? `the oldest for ${formatDuration(oldest)}`
    : isKnown ? "none is queued or waits to be pulled" : "none is queued; stored calls are unknown", "queued");
}
