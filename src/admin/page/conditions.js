// Whatever makes calls fail or wait. A condition is { severity, badge, notice }: `badge` is for the
// header, and `notice` is the full text. A "quiet" condition has no badge.
import { isUnexpectedlyDown, describeOverride } from "./peers.js";
import { formatCount, formatPlural, formatDuration, formatList, formatSentence, formatTimestamp } from "./format.js";

// The alerts use the same periods.
const RECENT_MS = 300e3, UNPULLED_CRITICAL_US = 75e6, QUEUED_CRITICAL_US = 5e6;
const QUEUED_WARNING_US = 1e6, DAY_MS = 864e5, MAX_DESCRIBED_OVERRIDES = 2, MAX_NOTICE_ITEMS = 4;
const SEVERITIES = ["bad", "warn", "quiet"];

// Each has a severity, the start of its badge and of its notice, and a text for each failure reason.
const FAILURE_GROUPS = [
  ["bad", "Calls failed for", "Failed", { undeliverable: "undeliverable", nextHopError: "answered with an error" }],
  ["bad", "Refusing", "Refused with 403", {
    revoked: "certificate revoked", expired: "certificate expired", keyUsage: "certificate lacks a key usage",
    unlisted: "not in the entity list", wrongRole: "not allowed by its role" }],
  ["bad", "Overloaded: 503 for", "Refused with 503", { busy: "as the sender", backlog: "its queue or the store cannot take more" }],
  ["bad", "Calls expired unpulled for", "Expired", { neverPulled: "never pulled" }],
  ["warn", "Calls rejected from", "Rejected", {
    noRoute: "noRoute", badMessage: "badMessage", ttlExhausted: "ttlExhausted", circularRoute: "circularRoute",
    duplicateHopPosition: "duplicateHopPosition", badRequest: "bad HTTP request" }],
  ["warn", "Untrusted certificate from", "Refused with 403", { untrusted: "an untrusted certificate claims a listed name" }],
  ["warn", "Error not reported to", "Not reported", { errorPost: "the error post failed" }],
  ["warn", "Calls not stored for", "Not stored", { notStored: "pushed, but cannot be pulled" }],
  ["warn", "Calls delayed by", "Delayed", { delayed: "arrived after a retry or a wait" }],
];

const formatAge = (status, time) => formatDuration(Math.max(Math.round((status.now - time) / 1e3), 1) * 1e6);
const formatNames = (names) => formatList([...new Set(names)], 2);
const formatItems = (items) => formatSentence(formatList(items, MAX_NOTICE_ITEMS, "; "));

// Returns { description, area, peerNames } for each distinct location that has no healthy route.
function getUnservedLocations(status) {
  const locations = new Map();
  for (const { place, peer, area } of status.unserved) {
    // A named area needs no file and line number.
    const description = area?.name
      ? `the area "${area.name}", as at ${area.latitude.toFixed(4)},${area.longitude.toFixed(4)}` : place;
    if (!locations.has(description)) locations.set(description, { description, area, peerNames: [] });
    if (peer) locations.get(description).peerNames.push(peer);
  }
  return [...locations.values()];
}

function formatShortLocation({ description, area, peerNames }) {
  if (area?.name) return `the area "${area.name}"`;
  return area && peerNames.length ? `the area of ${peerNames[0]}` : description;
}

function describeUnserved(status) {
  const locations = getUnservedLocations(status), suffix = locations.length > 1 || status.unservedMore ? " and other places" : "";
  const texts = locations.map(({ description, area, peerNames }) => (
    peerNames.some((name) => name !== area?.name) ? `${description} (${peerNames.join(", ")})` : description));
  return locations.length && ["bad", `No healthy route for ${formatShortLocation(locations[0])}${suffix}`,
    `No healthy route for ${texts.join("; ")}${status.unservedMore ? "; and perhaps more" : ""}.`];
}

function describePeers(status) {
  const getNames = (peers) => formatNames(peers.map((peer) => peer.name));
  const down = status.peers.filter(isUnexpectedlyDown), overridden = status.peers.filter((peer) => peer.order);
  const unpulled = status.peers.filter((peer) => peer.unpulled), queued = status.peers.filter((peer) => peer.oldest > QUEUED_WARNING_US);
  const describeWaiting = (peers, countKey, ageKey) => formatItems(peers.map((peer) => (
    `${formatPlural(peer[countKey], "call")} for ${peer.name}, the oldest for ${formatDuration(peer[ageKey])}`)));
  return [
    down.length && ["bad", `Down: ${getNames(down)}`, `Down: ${formatItems(down.map((peer) => `${peer.name} (${peer.lastFailure})`))}`],
    unpulled.length && [unpulled.some((peer) => peer.oldestUnpulled > UNPULLED_CRITICAL_US) ? "bad" : "warn",
      `Calls not pulled by ${getNames(unpulled)}`, `Not pulled: ${describeWaiting(unpulled, "unpulled", "oldestUnpulled")}`],
    queued.length && [queued.some((peer) => peer.oldest > QUEUED_CRITICAL_US) ? "bad" : "warn",
      `Calls waiting for ${getNames(queued)}`, `Queued: ${describeWaiting(queued, "queued", "oldest")}`],
    overridden.length && ["quiet", "", overridden.length > MAX_DESCRIBED_OVERRIDES
      ? `Orders stand for ${formatList(overridden.map((peer) => peer.name), 8)}.`
      : overridden.map(({ name, order }) => `${name} is ${describeOverride(order, status.now)}.`).join(" ")],
  ];
}

function describeFailures(status) {
  const recent = status.failures.filter(({ last }) => status.now - last < RECENT_MS).sort((a, b) => a.partner.localeCompare(b.partner));
  const [crash, restart] = ["crash", "restart"].map((name) => status.failures.find(({ reason }) => reason === name));
  const lost = recent.find(({ reason }) => reason === "notRecovered");
  const getPartner = ({ partner }) => partner || "an unknown partner";
  return [
    ...FAILURE_GROUPS.map(([severity, badge, notice, reasons]) => {
      const failures = recent.filter(({ reason }) => reason in reasons);
      return failures.length && [severity, `${badge} ${formatNames(failures.map(getPartner))}`, `${notice}: ${formatItems(failures.map(
        (each) => `${getPartner(each)} (${reasons[each.reason]}), ${each.count > 1 ? `${formatCount(each.count)} times, last` : "once,"
        } ${formatAge(status, each.last)} ago`))}`];
    }),
    lost && ["bad", "Stored calls lost", `Unreadable or too old when taken over: ${formatCount(lost.count)}. See the log's takeover lines.`],
    crash && [recent.includes(crash) ? "bad" : "quiet", `Crashed ${formatAge(status, crash.last)} ago`,
      `A process of this node crashed or was killed${crash.count > 1 ? ` ${formatCount(crash.count)} times, last` : ""
      } ${formatAge(status, crash.last)} ago.`],
    recent.includes(restart) && ["quiet", "",
      `Restarted at ${formatTimestamp(status.started, status.now)} UTC. The figures and lists below begin then.`],
  ];
}

function describeNode(status) {
  const certificateTtlMs = status.certificateExpires - status.now;
  return [
    status.redisUnavailable && ["bad", "Redis is down",
      "Redis cannot be written. Calls for PSAPs that pull are refused, and only this machine has the waiting calls."],
    status.redisMisconfigured && ["bad", "Redis is misconfigured", "Redis has a wrong setting or lacks a permission. pemea check names it."],
    status.copiesUnavailable && !status.redisUnavailable && ["bad", "No copies in Redis",
      "Waiting calls cannot be copied to Redis, so only this machine has them."],
    status.localStoreUnavailable && ["bad", "The local store is down", "The local store cannot be written. The log's store lines say why."],
    certificateTtlMs <= 0 && ["bad", "Certificate expired", "This node's certificate has expired."],
    status.differingNodes && ["warn", "Configurations differ", `These nodes of the cluster have another configuration: ${status.differingNodes}.`],
    status.crlNextUpdate && status.crlNextUpdate < status.now && ["warn", "Stale CRL",
      `The CRL of ${status.crlIssuer} was due for an update ${formatAge(status, status.crlNextUpdate)} ago, so newer revocations are unknown.`],
    status.reloadFailed && ["warn", "Reload refused", "The last reload or upgrade was refused, so the earlier configuration is in force. The log says why."],
    status.refreshFailed && ["warn", "Entity list not refreshed", "The entity list could not be refreshed, so the last good copy is in force."],
    status.renewalFailed && ["warn", "TLS files refused", "A changed certificate, key or CRL file cannot be used. The log says why."],
    status.overridesFailing && !status.redisUnavailable && ["warn", "Overrides not saved", "The overrides cannot be saved. pemea ctl peers says why."],
    status.localStoreRepairs && ["warn", "Local store rebuilt", "The local store was damaged or deleted, and has been rebuilt."],
    certificateTtlMs > 0 && certificateTtlMs < Math.min(14 * DAY_MS, status.certificateLifetime / 6)
      && ["warn", "Certificate expires soon", `This node's certificate expires in ${formatDuration(certificateTtlMs * 1e3)}.`],
  ];
}

// Returns the conditions in `status`, the most severe first.
export function getConditions(status) {
  return [describeUnserved(status), ...describeNode(status), ...describePeers(status), ...describeFailures(status)]
    .filter(Boolean).map(([severity, badge, notice]) => ({ severity, badge, notice }))
    .sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));
}
