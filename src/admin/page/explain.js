// The coverage section: the map, the position form, and the resulting route with its peers' health.
import { fetchJson } from "./api.js";
import { getElement, persistInput, setChildren, setText } from "./dom.js";
import { CoverageMap } from "./map.js";
import { readPosition } from "./position.js";
import { getPeerColour } from "./tiles.js";
import { formatSentence } from "./format.js";

const field = getElement("position"), serviceList = getElement("service");
const getService = () => (serviceList.selectedIndex > 0 ? serviceList.value : "");
const map = new CoverageMap(getElement("map"), (...position) => {
  field.value = position.map((degrees) => degrees.toFixed(5)).join(", ");
  explainInput();
});
let status, routingKey, requestedPosition, route;

// Returns [text, severity] for the effect of the health of `candidates` on the route.
function describeHealth(candidates) {
  const peers = candidates.map((item) => ({ ...item, ...status?.peers.find((peer) => peer.name === item.name) }));
  const [first] = peers, next = peers.find((peer) => peer.state !== "down");
  if (first?.state === "recovering") return [`${first.name} is recovering: it answers probes, and a call will test it.`, "warn"];
  if (first === next) return ["", ""];
  const down = formatSentence(`${first.name} is down: ${first.lastFailure}`);
  if (!next) return [`${down} No healthy peer is left, so a call would wait for one until its deadline.`, "bad"];
  if (next.sendsBack) return [`${down} Only ${next.name} is left, whose route for this place is likely to lead back here.`, "bad"];
  if (next.late) return [`${down} A call would wait for it, and go to ${next.name} in the last third of its deadline.`, "bad"];
  return [`${down} A call would go to ${next.name} now.`, "warn"];
}

// `line` is "Term: text" with a term of up to 8 characters, or a sentence that explains the decision.
function renderReason(line) {
  const [term, text] = line.match(/^([^:]{1,8}): +(.*)/)?.slice(1) ?? ["Why", line];
  return { tag: "div", children: [{ tag: "dt", text: term }, { tag: "dd", text }] };
}

function showRoute() {
  const { error, peer, candidates = [], text = "" } = route;
  const peerIndex = status?.peers.findIndex(({ name }) => name === peer) ?? -1;
  setText(getElement("route-result"), error ?? peer ?? "No route", error !== undefined ? "quiet warn" : peer ? "swatch" : "bad");
  getElement("route-result").style.setProperty("--swatch", peerIndex < 0 ? "" : getPeerColour(peerIndex));
  setText(getElement("health"), ...describeHealth(candidates));
  setChildren(getElement("reasons"), text.split("\n").filter(Boolean).map(renderReason));
}

// Fetches and shows the route for `position`. Returns false if a later request superseded it.
async function explainPosition(position) {
  requestedPosition = position;
  const response = await fetchJson(`page/route?lat=${position[0]}&lon=${position[1]}&service=${getService()}`);
  if (requestedPosition !== position) return false;
  route = response;
  showRoute();
  return true;
}

// A route must not stay on display under another position.
function clearRoute() {
  [requestedPosition, route] = [null, { error: "" }];
  map.setMarker(null);
  showRoute();
}

async function explainInput() {
  const { position, error } = readPosition(field.value);
  if (!getSelection().isCollapsed) getSelection().removeAllRanges();
  clearRoute();
  if (error) {
    route = { error };
    showRoute();
  } else if (!await explainPosition(position)) {
    return;
  }
  map.setMarker(route.error ? null : position);
  getElement("answer").scrollIntoView({ block: "nearest" });
}

// Refetches the map and the route after a reload, an override, or a peer's opening or closing.
// Does not change the input field.
export function showCoverage(latest) {
  const previousKey = routingKey;
  status = latest;
  setChildren(serviceList, ["No service", ...status.services].map((text) => ({ tag: "option", text })));
  serviceList.hidden = status.services.length === 0;
  routingKey = JSON.stringify([status.started, status.generation, getService(),
    status.peers.map((peer) => [peer.service, peer.order?.target, peer.listed])]);
  if (routingKey !== previousKey) map.loadTable(status, getService());
  map.setDownPeers(status.peers.flatMap((peer, peerIndex) => (peer.state === "down" ? [peerIndex] : [])));
  if (routingKey !== previousKey && requestedPosition) explainPosition(requestedPosition);
  else if (route) showRoute();
}

persistInput(field);
field.addEventListener("input", clearRoute);
serviceList.addEventListener("change", () => showCoverage(status));
getElement("find").addEventListener("submit", (event) => {
  event.preventDefault();
  explainInput();
});
getElement("zoom-in").addEventListener("click", () => map.zoomBy(1));
getElement("zoom-out").addEventListener("click", () => map.zoomBy(-1));
getElement("zoom-fit").addEventListener("click", () => map.fitToCoverage());
