// Draws the network, and turns the pointer into pans, zooms and choices.
// Links of one colour are stroked as one path, which keeps tens of thousands of them smooth.

const RAMP = [[61, 96, 133], [47, 168, 201], [79, 209, 161], [232, 215, 90], [255, 148, 64]];
const STEPS = 12;
const MOST_LABELS = 90;
/** Past this many nodes the picture is a tangle, so a choice is shown with only its neighbourhood picked out. */
const DENSE = 1500;
const NEIGHBOURHOOD = 48;
const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`);
const step = (percent) => Math.min(STEPS, Math.ceil((percent / 100) * STEPS));

function loadColour(level) {
  const at = (level / STEPS) * (RAMP.length - 1);
  const low = Math.min(Math.floor(at), RAMP.length - 2);
  return `rgb(${RAMP[low].map((part, i) => Math.round(part + (RAMP[low + 1][i] - part) * (at - low)))})`;
}

function distanceToSegment(x, y, [ax, ay], [bx, by]) {
  const length = (bx - ax) ** 2 + (by - ay) ** 2 || 1;
  const along = Math.max(0, Math.min(1, ((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / length));
  return Math.hypot(x - ax - along * (bx - ax), y - ay - along * (by - ay));
}

export class NetworkMap {
  /** `onChoose` and `onHover` are given {sort: "link" | "node", index}, or null. */
  constructor(canvas, { onChoose, onHover }) {
    Object.assign(this, { canvas, pen: canvas.getContext("2d"), view: { x: 0, y: 0, scale: 1 } });
    let drag = null;
    canvas.onpointerdown = (event) => {
      drag = { x: event.offsetX, y: event.offsetY, moved: 0 };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      const { offsetX: x, offsetY: y } = event;
      if (drag) {
        this.view.x += x - drag.x;
        this.view.y += y - drag.y;
        drag = { x, y, moved: drag.moved + Math.hypot(x - drag.x, y - drag.y) };
        this.isFitted &&= drag.moved < 4;
        this.redraw();
      }
      const over = drag ? null : this.elementAt(x, y);
      canvas.classList.toggle("over", !!over);
      onHover(over, x, y);
    };
    canvas.onpointerup = (event) => {
      if (drag?.moved < 4) onChoose(this.elementAt(event.offsetX, event.offsetY));
      drag = null;
    };
    canvas.onpointerleave = () => onHover(null);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
    }, { passive: false });
    new ResizeObserver(() => (this.isFitted ? this.fit() : this.redraw())).observe(canvas);
  }

  show(network, state) {
    const isNew = network !== this.network;
    const isFirst = !this.network?.nodes.length;
    Object.assign(this, { network, state });
    if (isNew) {
      const { points, ends, cores } = network;
      const lengths = ends.map(([a, b]) => Math.hypot(points[a][0] - points[b][0], points[a][1] - points[b][1]));
      // The room that a node has: a usual link's length, or less where nodes are packed closer than that.
      const usualLength = lengths.sort((a, b) => a - b)[lengths.length >> 1] || 0.2;
      this.spacing = Math.min(usualLength, 0.85 / Math.sqrt(points.length));
      this.mostCores = cores.reduce((a, b) => Math.max(a, b), 1);
      this.byImportance = points.map((_, i) => i).sort((a, b) => cores[b] - cores[a]);
      this.linksAt = points.map(() => []);
      ends.forEach((pair, link) => pair.forEach((node) => this.linksAt[node].push(link)));
      this.focus = null;
      // Links between the same two nodes are drawn side by side.
      const seen = new Map();
      this.lanes = ends.map(([a, b]) => {
        const key = Math.min(a, b) * points.length + Math.max(a, b);
        const earlier = seen.get(key) ?? 0;
        seen.set(key, earlier + 1);
        return Math.ceil(earlier / 2) * (earlier % 2 ? 1 : -1) * (a < b ? 1 : -1);
      });
    }
    isNew && (isFirst || this.isFitted) ? this.fit() : this.redraw();
  }

  /** Each mark is {links, nodes, colour, dashed}, with indices and the name of a CSS colour. */
  highlight(marks) {
    this.marks = marks;
    const marked = marks.flatMap(({ nodes, links }) => [...nodes, ...links.flatMap((link) => this.network.ends[link])]);
    this.focus = marked.length && this.network.nodes.length > DENSE ? this.around(marked) : null;
    this.redraw();
  }

  /** These nodes and the nearest others, with the links among them. */
  around(marked) {
    const nodes = new Set(marked);
    for (const node of nodes) {
      for (const next of this.linksAt[node].flatMap((link) => this.network.ends[link])) {
        if (nodes.size < NEIGHBOURHOOD) nodes.add(next);
      }
    }
    const links = [...nodes].flatMap((node) => this.linksAt[node]).filter((link) => this.network.ends[link].every((end) => nodes.has(end)));
    return { nodes: [...nodes], links: [...new Set(links)] };
  }

  /** Brings these nodes into view, or else the whole network. */
  fit(nodes) {
    this.isFitted = !nodes;
    const points = nodes?.map((node) => this.network.points[node]) ?? this.network?.points ?? [];
    if (!points.length) return this.redraw();
    const span = (axis) => points.reduce(([low, high], p) => [Math.min(low, p[axis]), Math.max(high, p[axis])], [1, 0]);
    const [[left, right], [top, bottom]] = [span(0), span(1)];
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight - 36];
    const least = nodes ? Math.min(1, 16 * this.spacing) : 0.01;
    const margin = nodes && !this.focus ? 0.6 : 0.9;
    const scale = margin * Math.min(width / Math.max(right - left, least), height / Math.max(bottom - top, least));
    this.view = { scale, x: (width - scale * (left + right)) / 2, y: (height - scale * (top + bottom)) / 2 };
    this.redraw();
  }

  /** Zooms to these nodes only if they are out of sight or too small to make out. */
  reveal(nodes) {
    if (this.focus) this.fit(this.focus.nodes);
    else if (this.spacing * this.view.scale < 12 || !nodes.every((node) => this.isInSight(this.at(node)))) this.fit(nodes);
  }

  zoom(factor, x = this.canvas.clientWidth / 2, y = this.canvas.clientHeight / 2) {
    const scale = Math.max(100, Math.min(1e6, this.view.scale * factor));
    const grown = scale / this.view.scale;
    this.view = { scale, x: x - (x - this.view.x) * grown, y: y - (y - this.view.y) * grown };
    this.isFitted = false;
    this.redraw();
  }

  at(node) {
    const [x, y] = this.network.points[node];
    return [this.view.x + x * this.view.scale, this.view.y + y * this.view.scale];
  }

  isInSight([x, y]) {
    return x > 0 && y > 0 && x < this.canvas.clientWidth && y < this.canvas.clientHeight;
  }

  segment(link) {
    const [from, to] = this.network.ends[link].map((node) => this.at(node));
    if (!this.lanes[link]) return [from, to];
    const aside = (5 * this.lanes[link]) / (Math.hypot(to[0] - from[0], to[1] - from[1]) || 1);
    return [from, to].map(([x, y]) => [x + aside * (from[1] - to[1]), y + aside * (to[0] - from[0])]);
  }

  /** How boldly to draw, from how far apart the nodes are on the screen. */
  get boldness() {
    return Math.max(this.focus ? 1 : 0.22, Math.min(1.3, (this.spacing * this.view.scale) / 26));
  }

  radius(node) {
    const cores = this.network.cores[node];
    return this.boldness * (cores ? 3.2 + 5.5 * Math.sqrt(cores / this.mostCores) : 2.2);
  }

  elementAt(x, y) {
    if (!this.network) return null;
    let best = null;
    const consider = (sort, index, distance) => {
      if (distance < (best?.distance ?? 7)) best = { sort, index, distance };
    };
    this.network.links.forEach((_, link) => consider("link", link, distanceToSegment(x, y, ...this.segment(link))));
    this.network.nodes.forEach((_, node) => {
      const [nodeX, nodeY] = this.at(node);
      consider("node", node, Math.hypot(x - nodeX, y - nodeY) - this.radius(node) - 2);
    });
    return best;
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      const { canvas, pen } = this;
      [canvas.width, canvas.height] = [canvas.clientWidth * devicePixelRatio, canvas.clientHeight * devicePixelRatio];
      pen.scale(devicePixelRatio, devicePixelRatio);
      if (!this.network) return;
      const marks = this.marks ?? [];
      const allLinks = [...this.network.links.keys()];
      if (this.focus) this.stroke(allLinks, "#18212e", 0.6);
      pen.globalAlpha = marks.length > 1 ? 0.6 : 1;
      this.drawLinks(this.focus?.links ?? allLinks);
      this.drawNodes(this.focus?.nodes ?? this.byImportance);
      pen.globalAlpha = 1;
      this.drawTrouble();
      marks.forEach((mark) => this.drawMark(mark));
      this.drawLabels(marks.flatMap((mark) => mark.nodes));
    });
  }

  stroke(links, strokeStyle, lineWidth, dash = []) {
    const { pen, canvas: { clientWidth: width, clientHeight: height } } = this;
    Object.assign(pen, { strokeStyle, lineWidth, lineCap: dash.length || lineWidth < 2 ? "butt" : "round" });
    pen.setLineDash(dash);
    pen.beginPath();
    for (const link of links) {
      const [from, to] = this.segment(link);
      const isOutside = (axis, size) => Math.max(from[axis], to[axis]) < 0 || Math.min(from[axis], to[axis]) > size;
      if (isOutside(0, width) || isOutside(1, height)) continue;
      pen.moveTo(...from);
      pen.lineTo(...to);
    }
    pen.stroke();
    pen.setLineDash([]);
  }

  drawLinks(shown) {
    const { load, state } = this.state.links;
    const levels = Array.from({ length: STEPS + 1 }, () => []);
    shown.forEach((link) => state[link] === "." && levels[step(load[link])].push(link));
    levels.forEach((links, level) => this.stroke(links, loadColour(level), Math.max(0.6, this.boldness * (1.5 + level / 5))));
  }

  drawNodes(shown) {
    const { pen, network } = this;
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    for (const node of shown.toReversed()) {
      const [[x, y], radius, isHost] = [this.at(node), this.radius(node), network.cores[node] > 0];
      if (x < -20 || y < -20 || x > width + 20 || y > height + 20 || (!isHost && radius < 0.8)) continue;
      const isDrained = this.state.nodes.state[node] === "d";
      pen.fillStyle = isDrained ? colour("drained") : isHost ? loadColour(step(this.state.nodes.load[node])) : "#7f93ab";
      pen.beginPath();
      isHost ? pen.roundRect(x - radius, y - radius, 2 * radius, 2 * radius, radius / 3) : pen.arc(x, y, radius, 0, 7);
      pen.fill();
    }
  }

  /** What is down or drained is never too small to see. */
  drawTrouble() {
    const { pen } = this;
    const withState = ({ state }, letter) => [...state].flatMap((has, index) => (has === letter ? [index] : []));
    this.stroke(withState(this.state.links, "d"), colour("drained"), 2.5, [2, 4]);
    const cut = withState(this.state.links, "x");
    this.stroke(cut, colour("unplaced"), 2.5, [5, 4]);
    const middles = cut.map((link) => this.segment(link)).map(([from, to]) => [(from[0] + to[0]) / 2, (from[1] + to[1]) / 2]);
    for (const [x, y] of [...middles, ...withState(this.state.nodes, "x").map((node) => this.at(node))]) {
      Object.assign(pen, { fillStyle: colour("unplaced"), strokeStyle: colour("ground"), lineWidth: 2 });
      pen.beginPath();
      pen.arc(x, y, 8, 0, 7);
      pen.fill();
      pen.stroke(new Path2D(`M${x - 3.5} ${y - 3.5}l7 7m0 -7l-7 7`));
    }
  }

  drawMark(mark) {
    const { pen } = this;
    this.stroke(mark.links, colour("ground"), 7);
    this.stroke(mark.links, colour(mark.colour), 3.5, mark.dashed ? [7, 4] : []);
    Object.assign(pen, { strokeStyle: colour(mark.colour), lineWidth: 2 });
    for (const node of mark.nodes) {
      pen.beginPath();
      pen.arc(...this.at(node), 1.3 * this.radius(node) + 5, 0, 7);
      pen.stroke();
    }
  }

  /** The marked nodes first, then the largest hosts, each only where it covers no other. */
  drawLabels(marked) {
    const { pen, network } = this;
    const taken = [];
    const room = this.spacing * this.view.scale;
    const deserves = (node) => room > 70 || network.cores[node] > (room > 16 ? 0.05 : 0.5) * this.mostCores;
    Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", lineJoin: "round", lineWidth: 3 });
    pen.strokeStyle = colour("ground");
    for (const node of [...marked, ...(this.focus?.nodes ?? (room > 9 ? this.byImportance.filter(deserves) : []))]) {
      const [x, centre] = this.at(node);
      if (!this.isInSight([x, centre])) continue;
      const isMarked = marked.includes(node);
      const text = network.nodes[node].length > 24 ? `${network.nodes[node].slice(0, 23)}…` : network.nodes[node];
      const [y, half] = [centre - this.radius(node) - (isMarked ? 11 : 5), pen.measureText(text).width / 2 + 4];
      if (taken.some((other) => Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < 14)) continue;
      pen.fillStyle = colour(isMarked ? "primary" : "faint");
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
      if (taken.push({ x, y, half }) >= MOST_LABELS) break;
    }
  }
}
