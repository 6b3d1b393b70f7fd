// The header and the side panel. Everything is built from text nodes, so no name can become markup.

function el(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return element;
}

/** Leaves a section alone if it would show the same, so that its scroll position and focus survive. */
function fill(id, ...children) {
  const [section, next] = [document.getElementById(id), el("div", "", ...children)];
  if (section.innerHTML !== next.innerHTML) section.replaceChildren(...next.childNodes);
}

const number = (value) => value.toLocaleString("en");
const button = (className, onclick, ...children) => Object.assign(el("button", className, ...children), { onclick });
const figure = (value, className, label) => el("span", "", el("b", value ? className : "", number(value)), ` ${label}`);

function demandRows(rows, total, choose) {
  const row = ({ id, kind, status, reason }) =>
    button("row", () => choose({ sort: "demand", id }), el("b", "", id), el("span", "faint", kind), el("span", status, status), reason && el("small", "", reason));
  return el("div", "rows", ...rows.map(row), total > rows.length && el("p", "row faint", `and ${number(total - rows.length)} more`));
}

export function showState({ census, nodes, links, problems, migrations }, choose) {
  const down = [...nodes.state, ...links.state].filter((letter) => letter === "x").length;
  fill(
    "census",
    ...["placed", "degraded", "unplaced"].map((status) => figure(census[status], status, status)),
    figure(nodes.state.length, "", "nodes"),
    figure(links.state.length, "", "links"),
    figure(down, "unplaced", "down"),
  );
  const lacking = census.degraded + census.unplaced;
  fill("problems", el("h2", "", "Needs attention"), lacking ? demandRows(problems, lacking, choose) : el("p", "faint", "Every demand has all that it asked for."));

  const plan = ({ title, state, detail, demand }) =>
    button("row", () => demand && choose({ sort: "demand", id: demand }), el("b", "", title), el("span", ""), el("span", "faint", state), el("small", "", detail));
  fill("migrations", el("h2", "", "Migrations"), migrations.length ? el("div", "rows", ...migrations.map(plan)) : el("p", "faint", "None proposed or under way."));
}

export function showNote(text = "Click a link or a node to see what its failure would do. Drag to pan, and scroll to zoom.") {
  fill("chosen", el("p", "faint", text));
}

export function showDemand({ row, source, findings, remedies }) {
  fill(
    "chosen",
    el("h2", "", row.kind),
    el("h3", "", row.id),
    el("p", "faint", el("span", row.status, row.status), ` · from ${source}`),
    ...findings.map((finding) => el("p", "", finding)),
    remedies.length > 0 && el("h2", "", "What would help"),
    ...remedies.map((remedy) => el("p", "", remedy)),
  );
}

/** `report` is absent where the page may not fail or recover anything. `outcome` is absent while it is worked out. */
export function showElement({ sort, id, note }, isDown, outcome, choose, report) {
  const tile = (key, className, label = key) => el("div", "", el("b", outcome[key] ? className : "", number(outcome[key])), label);
  const whatIf = () => [
    el("h2", "", "If it failed"),
    el("div", "tiles", tile("hit", ""), tile("interrupted", "degraded"), tile("degraded", "degraded", "left degraded"), tile("lost", "unplaced")),
    demandRows(outcome.changed, outcome.hit, choose),
  ];
  fill(
    "chosen",
    el("h2", "", sort),
    el("h3", "", id),
    el("p", "faint", isDown && el("span", "unplaced", "down "), outcome ? outcome.facts.join(" · ") : "Working out what its failure would do…"),
    report && button("action", () => report(!isDown), isDown ? "Mend it" : "Cut it"),
    note && el("p", "", note),
    ...(outcome && !isDown ? whatIf() : []),
  );
}
