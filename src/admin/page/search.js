// Search for a call by its msgSeq.
import { fetchJson } from "./api.js";
import { getElement, persistInput, setChildren, setText } from "./dom.js";
import { formatSentence, formatTimestamp } from "./format.js";
import { renderOutcome, renderWaitingCall } from "./outcomes.js";

const field = getElement("msg-seq");
const HISTORY_CAPACITY = 10000;
// `searchedStart` is when the process that gave the result started.
let status, query = "", searchedStart, mayChange = false, pendingCount = 0;

function formatTraceCommand(seq) {
  const argument = /^[\w.:@%+=,/-]+$/.test(seq) ? seq : `'${seq.replaceAll("'", "'\\''")}'`;
  return `journalctl -u pemead | pemea trace ${seq.startsWith("-") ? "-- " : ""}${argument} -`;
}

const formatStart = () => `${formatTimestamp(status.started, status.now)} UTC`;

function describeResult({ error, exact, found, more, incomplete }, waiting, isWaiting) {
  if (error) return error;
  const rest = (more ? ` These are the newest ${found.length}.` : "")
    + (incomplete ? ` ${formatSentence(`Waiting calls may be missing: ${incomplete}`)}` : "");
  if (isWaiting) return `It is still waiting.${rest}`;
  if (exact && found[0].result === "stored" && !incomplete) return `It no longer waits: it was pulled, or has expired.${rest}`;
  if (exact) return `Found in this node's outcomes.${rest}`;
  const scope = Object.values(status.outcomes).reduce((a, b) => a + b) > HISTORY_CAPACITY ? "this node's last 10,000 outcomes"
    : `the outcomes since this process started at ${formatStart()}`;
  return `It is not ${incomplete ? "" : "waiting here, and not "}among ${scope}.${
    found.length + waiting.length ? " Others contain that text." : ""}${rest}`;
}

async function runSearch() {
  pendingCount++;
  const seq = query, response = seq && await fetchJson(`page/search?msgSeq=${encodeURIComponent(seq)}`);
  pendingCount--;
  if (seq !== query || !status) return;
  getElement("search-result").hidden = !seq;
  if (!seq) return;
  const { calls = [], found = [], exact } = response, exactCalls = calls.filter((call) => call.msgSeq === seq);
  const isWaiting = exactCalls.length > 0, isFound = exact || isWaiting, waiting = isFound ? exactCalls : calls;
  searchedStart = status.started;
  mayChange = !exact || isWaiting || response.incomplete || found.some((outcome) => outcome.post === "pending");
  setText(getElement("search-note"), describeResult(response, waiting, isWaiting), mayChange ? "warn" : "quiet");
  setChildren(getElement("found"), [...waiting.map(renderWaitingCall),
    ...(exact || !isWaiting ? found : []).map((outcome) => renderOutcome(outcome, status.now))]);
  setText(getElement("trace-note"), isFound ? "The log has all its events:" : "It may be older, or at another node. Ask the log:");
  setText(getElement("trace"), formatTraceCommand(seq));
}

// Repeats the search while its result may change. A final result stays visible after the node evicts it.
export function refreshSearch(latest) {
  const isFirst = !status;
  status = latest;
  if (!query || pendingCount) return;
  if (mayChange || isFirst) runSearch();
  else if (searchedStart !== status.started)
    setText(getElement("search-note"), `Found before the node restarted at ${formatStart()}.`, "quiet");
}

function submitSearch() {
  query = field.value.trim().toWellFormed?.() ?? field.value.trim();
  getElement("search-result").parentElement.scrollTop = 0;
  runSearch();
}

persistInput(field);
field.addEventListener("input", () => field.value || submitSearch());
getElement("search").addEventListener("submit", (event) => {
  event.preventDefault();
  if (!getSelection().isCollapsed) getSelection().removeAllRanges();
  submitSearch();
});
