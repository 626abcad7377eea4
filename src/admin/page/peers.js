// The table of peers, sorted with the unhealthy ones first.
import { getElement, forceText, persistInput, setChildren, setText } from "./dom.js";
import { formatQuantileBound, formatQuantileRange, countOutcomes } from "./statistics.js";
import { getPeerColour } from "./tiles.js";
import { formatCount, formatDuration, formatTimestamp } from "./format.js";

const LARGE_PEER_COUNT = 12, COLLAPSED_ROW_COUNT = 6, MAX_ROW_COUNT = 500;

// In sort order: each condition's [row text, summary text, severity].
const CONDITIONS = {
  down: ["Down", "down", "bad"],
  recovering: ["Recovering", "recovering", "warn"],
  unpulled: ["Has calls to pull", "with calls to pull", "warn"],
  diverted: ["Diverted", "diverted", "warn"],
  disabled: ["Disabled", "disabled", "warn"],
  closed: ["Outside its hours", "closed", "quiet"],
  up: ["Up", "up", "good"],
  pulls: ["Pulls its calls", "pulling", "good"],
  unknown: ["Not tried yet", "not tried yet", "quiet"],
  sender: ["Only sends", "only sending", "quiet"],
};
const CONDITION_NAMES = Object.keys(CONDITIONS);

let status;

function getCondition(peer) {
  if (peer.type === "AP") return "sender";
  if (peer.service === "disabled" || peer.service === "diverted") return peer.service;
  if (peer.state === "down") return "down";
  if (peer.service === "closed") return "closed";
  if (peer.pulls && peer.unpulled) return "unpulled";
  return peer.pulls ? "pulls" : peer.state;
}

// False for a peer that is deliberately disabled or diverted.
export const isUnexpectedlyDown = (peer) => getCondition(peer) === "down";

export function formatOverride({ user, given, from, until }, now) {
  const formatMinute = (time) => formatTimestamp(time, now).slice(0, -3);
  return `by ${user} ${from ? "from" : "at"} ${formatMinute(from ?? given)}${
    until ? `, until ${formatMinute(until)} UTC` : " UTC, until it is enabled"}`;
}

export const describeOverride = (override, now) =>
  `${override.target ? `diverted to ${override.target}` : "disabled"} ${formatOverride(override, now)}`;

function formatState(peer, condition) {
  if (condition === "down") return `Down: ${peer.lastFailure}`;
  return condition === "diverted" ? `Diverted to ${peer.order.target}` : CONDITIONS[condition][0];
}

function renderDetails(peer, condition) {
  return [
    condition === "recovering" && "It answers probes; the next call will test it",
    peer.unpulled && `${formatCount(peer.unpulled)} unpulled, for up to ${formatDuration(peer.oldestUnpulled)}`,
    peer.order && formatOverride(peer.order, status.now),
    ...peer.scheduled.map((override) => `To be ${describeOverride(override, status.now)}`),
    condition === "disabled" && !peer.order && "enabled = no in the configuration",
    condition !== "down" && peer.state === "down" && `Also down: ${peer.lastFailure}`,
    peer.hours && `Open ${peer.hours} (${status.timezone})`,
    peer.fallback.length && `Falls back on ${peer.fallback.join(", then ")}`,
    peer.rate && `May send ${formatCount(peer.rate)} a second; ${formatCount(peer.overRate)} refused`,
  ].filter(Boolean).map((text) => ({ tag: "p", text, classes: "quiet small" }));
}

function renderRow({ peer, index, condition }) {
  const { successCount } = countOutcomes(peer.outcomes), failureCount = peer.failedAttempts, bounds = status.latencyBounds;
  const renderNumberCell = (label, text, severity = "") =>
    ({ tag: "td", label, text, classes: `number ${text === "–" ? "unknown" : severity}` });
  return { tag: "tr", children: [
    { tag: "td", classes: "name wrap", children: [
      { tag: "p", text: peer.name, classes: "swatch", swatch: getPeerColour(index) },
      { tag: "p", text: `${peer.type} ${peer.uri}`, classes: "address quiet small" }] },
    { tag: "td", classes: "state wrap", children: [
      { tag: "p", text: formatState(peer, condition), classes: CONDITIONS[condition][2] }, ...renderDetails(peer, condition)] },
    renderNumberCell("Delivered", formatCount(successCount)),
    renderNumberCell("Failed attempts", formatCount(failureCount), failureCount ? "bad" : ""),
    renderNumberCell("Waiting", formatCount(peer.queued + peer.unpulled), peer.queued + peer.unpulled ? "warn" : ""),
    renderNumberCell("Median", formatQuantileRange(peer.latency, bounds, 0.5)),
    renderNumberCell("99%", formatQuantileBound(peer.latency, bounds, 0.99)),
  ] };
}

export function showPeers(latest = status) {
  status = latest;
  if (!status) return;
  const all = status.peers.map((peer, index) => ({ peer, index, condition: getCondition(peer) }))
    .filter(({ peer }) => peer.type !== "AP" || peer.rate);
  const totals = CONDITION_NAMES.map((name) => [all.filter(({ condition }) => condition === name).length, CONDITIONS[name][1]]);
  setText(getElement("peers-summary"), totals.filter(([total]) => total).map((pair) => pair.join(" ")).join(", ")
    + (all.length > MAX_ROW_COUNT ? `; the table has the first ${MAX_ROW_COUNT}, so use the filter` : ""));
  setChildren(getElement("peer-marks"), all.length > LARGE_PEER_COUNT && all.length <= MAX_ROW_COUNT ? all.map(({ peer, condition }) => (
    { tag: "i", classes: CONDITIONS[condition][2], title: `${peer.name}: ${formatState(peer, condition)}` })) : []);

  // Healthy peers keep the configuration's order, so that a row does not move at its peer's first call.
  const getRank = ({ condition }) => Math.min(CONDITION_NAMES.indexOf(condition), CONDITION_NAMES.indexOf("up"));
  const filterText = getElement("peer-filter").value.trim().toLowerCase();
  const shown = all.filter(({ peer, condition }) => `${peer.name} ${peer.uri} ${condition}`.toLowerCase().includes(filterText));
  setChildren(getElement("peers").tBodies[0], shown.sort((a, b) => getRank(a) - getRank(b)).slice(0, MAX_ROW_COUNT).map(renderRow));
  getElement("peer-filter").hidden = all.length <= LARGE_PEER_COUNT && !filterText
    && document.activeElement !== getElement("peer-filter");
  getElement("peers-all").hidden = shown.length <= COLLAPSED_ROW_COUNT;
  forceText(getElement("peers-all"), getElement("peers").classList.contains("all") ? "Show fewer" : `Show all ${Math.min(shown.length, MAX_ROW_COUNT)}`);
}

persistInput(getElement("peer-filter"));
getElement("peer-filter").addEventListener("input", () => showPeers());
getElement("peers-all").addEventListener("click", () => {
  getElement("peers").classList.toggle("all");
  showPeers();
});
getElement("addresses").addEventListener("click", () => {
  getElement("addresses").setAttribute("aria-pressed", getElement("peers").classList.toggle("addresses"));
});
