// The node's state: the sticky header, the document title and the notices.
import { getConditions } from "./conditions.js";
import { getElement, forceChildren, forceText, hasSelection, setChildren, setText } from "./dom.js";
import { formatCount, formatDuration } from "./format.js";

const RESPONSE_OVERDUE_MS = 4000, MAX_BADGES = 3;
const NO_BADGE = { text: "", severity: "" };

let conditions = []; // those with a badge

const getHost = (status) => status.uri.split("/")[2];

function getNodeState({ status, requestTime, failed, paused }) {
  if (paused) return { text: "Paused", severity: "quiet", stale: true };
  if (failed || (requestTime && Date.now() - requestTime > RESPONSE_OVERDUE_MS))
    return { text: "Not answering", severity: "bad", stale: true };
  if (!status) return NO_BADGE;
  if (!status.healthy) return { text: "A worker has stalled", severity: "bad" };
  if (status.draining) return { text: "Draining", severity: "warn" };
  if (status.shadow) return { text: "Shadow: delivers nothing", severity: "warn" };
  return conditions.length ? NO_BADGE : { text: "Ready", severity: "good" };
}

// `polling` is the polling state in main.js.
export function showHeader(polling) {
  const { status } = polling, ageMs = Date.now() - polling.statusTime;
  const state = getNodeState(polling), [worst] = conditions;
  const ageText = formatDuration(Math.max(Math.round(ageMs / 1e3), 1) * 1e6);
  const isAgeVisible = status && (state.stale || (ageMs > 2 * RESPONSE_OVERDUE_MS && !document.hidden));
  forceText(getElement("state"), state.text, `pill ${state.severity}`);
  forceText(getElement("age"), isAgeVisible ? `Figures are ${ageText} old` : "");
  getElement("held").hidden = !hasSelection();
  document.body.classList.toggle("stale", state.stale === true);
  const prefix = state.severity === "bad" || worst?.severity === "bad" ? "⚠ " : "";
  document.title = prefix + [state.severity !== "good" && state.text, worst?.badge, status && getHost(status), "pemead"]
    .filter(Boolean).join(" · ");
}

export function showNode(status) {
  const formatElapsed = (time) => formatDuration(Math.max(status.now - time, 1e3) * 1e3);
  setText(getElement("host"), getHost(status));
  setText(getElement("facts"), [
    status.role, `pemead ${status.version}`, `up ${formatElapsed(status.started)}`, `${formatCount(status.connections)} connected`,
    `${formatCount(status.entities)} entities, read ${formatElapsed(status.entitiesRead)} ago`,
    `certificate until ${new Date(status.certificateExpires).toISOString().slice(0, 10)}`,
  ].join(" · "));
  const all = getConditions(status);
  setChildren(getElement("notices"), all.map(({ notice, severity }) => ({ tag: "li", text: notice, classes: severity })));

  conditions = all.filter(({ severity }) => severity !== "quiet");
  const badges = conditions.length > MAX_BADGES + 1 ? [...conditions.slice(0, MAX_BADGES),
    { badge: `${conditions.length - MAX_BADGES} more`, severity: conditions[MAX_BADGES].severity }] : conditions;
  forceChildren(getElement("trouble"), badges.map(({ badge, severity }) => ({ tag: "span", text: badge, classes: `pill ${severity}` })));
}
