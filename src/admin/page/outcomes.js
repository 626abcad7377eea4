// The lists of failures and refusals, and the table of recent outcomes.
import { getElement, forceText, setChildren } from "./dom.js";
import { SUCCESS_RESULTS } from "./statistics.js";
import { formatCount, formatDuration, formatPlural, formatTimestamp, formatSentence } from "./format.js";

const COLLAPSED_LENGTH = 3, COLLAPSED_RECENT_LENGTH = 10; // the latter as in narrow.css
const RESULT_DESCRIPTIONS = {
  delivered: "The next hop acknowledged it",
  stored: "It was stored for a PSAP to pull",
  discovery: "A Discovery, answered on a PSAP's behalf",
  shadow: "Routed and not sent, because this node is a shadow",
};

const lists = [...document.querySelectorAll("[data-list]")];
const expandedLists = new Set();
let status;

const getSeverity = (outcome) => (SUCCESS_RESULTS.includes(outcome.result) ? "good" : "bad");

const describeDoubt = ({ doubt }) => doubt && `The position was doubted: ${doubt}`;

// A cause of one word is the reason in a next hop's error. Its message may hold caller data, so it is not kept.
const describeCause = (cause) => (/^[a-z]+$/i.test(cause)
  ? `it answered with ${cause === "other" ? "an error of a non-standard reason" : `the error ${cause}`}` : cause);

// Returns [text, severity] for whether the AP was notified that its call failed.
function describeApNotification({ answered, post, postFailure, sender, result, times, status }) {
  if (post === "taken") return ["The AP was told: it took the error post", "good"];
  if (answered === "AP") return ["The AP was told in the answer to its request", "good"];
  if (post === "pending") return ["The AP has not been told yet: the error post is under way", "warn"];
  if (answered && result === "busy") return [`The AP was not told by this node: ${sender} got 503, and may try again`, "quiet"];
  if (answered) return [`The AP was not told by this node: ${sender} got the error, to pass on`, "quiet"];
  if (post === "failed") return [`The AP was not told: ${postFailure}`, "bad"];
  if (post === "unasked") return ["The AP was not told: the message has no onErrorPost", "bad"];
  return times && !status && !SUCCESS_RESULTS.includes(result) ? ["The AP was not told", "bad"] : [];
}

function renderDetails(outcome) {
  const { sender, claimed, address, peer, cause, tried = [], times } = outcome, succeeded = SUCCESS_RESULTS.includes(outcome.result);
  const from = [sender ?? (claimed && `a client that claims to be ${claimed}`), address].filter(Boolean).join(" at ");
  const possibleReceivers = tried.filter((branch) => branch.maybe_received).map((branch) => branch.peer);
  const formatAttempts = (branch) =>
    (branch.attempts ? `Tried ${branch.peer}, ${formatPlural(branch.attempts, "attempt")}` : `Waited for ${branch.peer}`);
  return [
    [`From ${from}${peer && (succeeded || !tried.length) ? ` ${succeeded ? "to" : "for"} ${peer}` : ""}${times > 1 ? `, ${formatCount(times)} times` : ""}`, "quiet"],
    [succeeded ? RESULT_DESCRIPTIONS[outcome.result]
      : cause && !tried.some((branch) => branch.cause === cause) && `Cause: ${cause}`],
    [outcome.expired && `It expired before ${peer} pulled it`],
    [describeDoubt(outcome), "warn"],
    ...tried.map((branch) => [`${formatAttempts(branch)}: ${describeCause(branch.cause)}`]),
    [outcome.maybe_received && `${possibleReceivers.join(" or ") || "A peer"} may have it: it was sent, but not acknowledged`, "warn"],
    [!succeeded && !times && "Its details are no longer kept", "quiet"],
    describeApNotification(outcome),
  ].filter(([text]) => text).map(([text, classes]) => ({ tag: "p", text: formatSentence(text), classes }));
}

// Returns a descriptor for setChildren that shows `outcome` with all its details.
export function renderOutcome(outcome, now) {
  return { tag: "li", children: [
    { tag: "p", classes: "title", children: [
      { tag: "time", text: `${formatTimestamp(outcome.time, now)} UTC`, classes: "quiet" },
      { tag: "span", text: outcome.expired ? "expired" : outcome.result, classes: getSeverity(outcome) },
      outcome.status ? { tag: "span", text: `HTTP ${outcome.status}` }
        : { tag: "span", text: outcome.msgSeq, classes: outcome.cut && "cut" }] },
    ...renderDetails(outcome)] };
}

// Likewise for a `call` that is queued, or stored and not pulled.
export function renderWaitingCall({ msgSeq, sender, peer, age, state, cause }) {
  const isQueued = state === "queued";
  return { tag: "li", children: [
    { tag: "p", classes: "title", children: [
      { tag: "time", text: `for ${formatDuration(Math.max(age, 0.001) * 1e6)}`, classes: "quiet" },
      { tag: "span", text: isQueued ? "queued" : "not pulled", classes: "warn" }, { tag: "span", text: msgSeq }] },
    { tag: "p", text: `From ${sender}.`, classes: "quiet" },
    { tag: "p", text: formatSentence(`${isQueued ? "Waiting for" : "Stored for"} ${peer}${cause ? `: ${cause}` : ""}`) }] };
}

function renderRecentRow(outcome) {
  return { tag: "tr", children: [
    { text: outcome.result, classes: getSeverity(outcome), title: RESULT_DESCRIPTIONS[outcome.result] ?? "See Failures and refusals" },
    { text: outcome.msgSeq, classes: outcome.cut ? "wrap cut" : "wrap" },
    { text: formatTimestamp(outcome.time, status.now), classes: "quiet" },
    outcome.doubt
      ? { children: [{ tag: "div", text: outcome.peer || "–" }, { tag: "div", text: describeDoubt(outcome), classes: "warn small wrap" }] }
      : { text: outcome.peer || "–" },
    { text: outcome.route.split(" ").join(" → "), classes: "quiet wrap" },
  ].map((cell) => ({ tag: "td", ...cell })) };
}

function showList(list) {
  const all = status[list.dataset.list], expanded = expandedLists.has(list), button = list.querySelector("button");
  setChildren(list.querySelector("ul"),
    all.slice(0, expanded ? undefined : COLLAPSED_LENGTH).map((outcome) => renderOutcome(outcome, status.now)));
  list.hidden = all.length === 0;
  button.hidden = all.length <= COLLAPSED_LENGTH;
  forceText(button, expanded ? "Show fewer" : `Show the last ${all.length}`);
}

export function showOutcomes(latest) {
  status = latest;
  lists.forEach(showList);
  getElement("no-failures").hidden = lists.some((list) => !list.hidden);
  setChildren(getElement("recent").tBodies[0], status.recent.map(renderRecentRow));
  getElement("no-recent").hidden = status.recent.length > 0;
  getElement("recent-all").hidden = status.recent.length <= COLLAPSED_RECENT_LENGTH;
  forceText(getElement("recent-all"), getElement("recent").classList.contains("all") ? "Show fewer" : `Show the last ${status.recent.length}`);
}

getElement("recent-all").addEventListener("click", () => {
  getElement("recent").classList.toggle("all");
  showOutcomes(status);
});

for (const list of lists) {
  list.querySelector("button").addEventListener("click", () => {
    getSelection().removeAllRanges();
    if (!expandedLists.delete(list)) expandedLists.add(list);
    showList(list);
  });
}
