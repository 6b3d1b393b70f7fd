// Keeps the page in step with the server, and with what the operator has chosen.
// The choice lives in the address, as #link=ID, #node=ID or #demand=ID, so that it can be shared.

import { NetworkMap } from "./canvas.js";
import * as panel from "./panel.js";

const RETRY_MS = 1000;
/** A what-if is real work for the server, so under steady change it is renewed no more often than this. */
const RENEW_MS = 1500;

const $ = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
let network, state, indexOf, chosen, renewal;

async function ask(path, query = {}, options = {}) {
  // Built from the origin, because a browser refuses to fetch an address that has a password in it.
  const response = await fetch(`${location.origin}${location.pathname}map/${path}?${new URLSearchParams(query)}`, options);
  if (!response.ok) throw new Error(await response.text());
  return response.status === 204 ? null : response.json();
}

const map = new NetworkMap($("map"), {
  onChoose: (found) => choose(found && { sort: found.sort, id: network[`${found.sort}s`][found.index] }),
  onHover(found, x, y) {
    $("tooltip").hidden = !found;
    if (!found) return;
    const [list, hasLoad] = [`${found.sort}s`, found.sort === "link" || network.cores[found.index] > 0];
    $("tooltip").textContent = network[list][found.index] + (hasLoad ? ` · ${state[list].load[found.index]}% full` : "");
    Object.assign($("tooltip").style, { left: `${x + 14}px`, top: `${y + 14}px` });
  },
});

function choose(choice) {
  location.hash = choice ? new URLSearchParams({ [choice.sort]: choice.id }) : "";
}

function readAddress() {
  const [[sort, id] = []] = new URLSearchParams(location.hash.slice(1));
  chosen = ["link", "node", "demand"].includes(sort) ? { sort, id } : null;
  showChoice(true);
}

async function showChoice(isNew) {
  const choice = chosen;
  try {
    if (!choice) {
      map.highlight([]);
      return panel.showNote();
    }
    await (choice.sort === "demand" ? showDemand : showElement)(choice, isNew);
  } catch (error) {
    if (choice !== chosen) return;
    map.highlight([]);
    panel.showNote(error.message);
  }
}

async function showDemand(choice, isNew) {
  const demand = await ask("demand", { id: choice.id });
  if (choice !== chosen) return;
  const indices = (sort, names) => names.map((name) => indexOf[sort].get(name)).filter((index) => index !== undefined);
  const mark = (route, colour, dashed) => (route ? [{ links: indices("link", route.links), nodes: indices("node", route.hosts), colour, dashed }] : []);
  const source = { links: [], nodes: indices("node", [demand.source]), colour: demand.row.status };
  const marks = [...mark(demand.next, "placed", true), ...mark(demand.backup, "backup", true), ...mark(demand.primary, "primary"), source];
  map.highlight(marks);
  if (isNew) map.reveal(marks.flatMap(({ nodes, links }) => [...nodes, ...links.flatMap((link) => network.ends[link])]));
  panel.showDemand(demand);
}

async function showElement(choice, isNew) {
  const { sort, id } = choice;
  const index = indexOf[sort].get(id);
  if (index === undefined) throw new Error(`There is no ${sort} ${id}.`);
  map.highlight([{ links: sort === "link" ? [index] : [], nodes: sort === "node" ? [index] : [], colour: "primary" }]);
  const report = async (down) => {
    const body = JSON.stringify({ [sort]: id, down });
    const { hit, ms } = await ask("report", {}, { method: "POST", headers: { "content-type": "application/json" }, body });
    choice.note = down ? `The switch changed ${hit} placements in ${ms.toFixed(2)} ms.` : null;
  };
  const show = (outcome) => panel.showElement(choice, state[`${sort}s`].state[index] === "x", outcome, choose, network.controls && report);
  if (isNew) {
    map.reveal(sort === "link" ? network.ends[index] : [index]);
    show(null);
  }
  const outcome = await ask("what-if", { [sort]: id });
  if (choice === chosen) show(outcome);
}

/** Shows the choice again at once, and once more after a pause if the state has moved on meanwhile. */
async function renewChoice() {
  if (renewal) return void (renewal.isStale = true);
  do {
    renewal = {};
    await showChoice(false);
    await pause(RENEW_MS);
  } while (renewal.isStale);
  renewal = null;
}

async function takeNextState() {
  const next = await ask("state", state ? { after: state.revision } : {});
  if (!next) return;
  const nextNetwork = next.shape === network?.shape ? network : await ask("network");
  // The topology changed between the two requests, so their columns do not line up.
  if (nextNetwork.shape !== next.shape) return pause(RETRY_MS);
  const isFirst = !state;
  if (nextNetwork !== network) {
    const positions = (names) => new Map(names.map((name, index) => [name, index]));
    indexOf = { node: positions(nextNetwork.nodes), link: positions(nextNetwork.links) };
  }
  [network, state] = [nextNetwork, next];
  $("empty").hidden = network.nodes.length > 0;
  map.show(network, state);
  panel.showState(state, choose);
  if (isFirst) {
    addEventListener("hashchange", readAddress);
    readAddress();
  } else if (chosen) {
    renewChoice();
  }
}

$("zoom-in").onclick = () => map.zoom(1.6);
$("zoom-out").onclick = () => map.zoom(1 / 1.6);
$("fit").onclick = () => map.fit();
$("search").onsubmit = (event) => {
  event.preventDefault();
  const id = event.target.querySelector("input").value.trim();
  choose(id && { sort: ["link", "node"].find((sort) => indexOf?.[sort].has(id)) ?? "demand", id });
};

for (;;) {
  const isLive = await takeNextState().then(() => true, () => false);
  Object.assign($("connection"), { className: isLive ? "live" : "", textContent: isLive ? "live" : "reconnecting" });
  if (!isLive) await pause(RETRY_MS);
}
