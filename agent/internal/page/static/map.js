import {html, key, svg} from './dom.js';
import {layout} from './layout.js';
import {linkQuality, nodeState} from './nodes.js';
import {bytes, cachedShare, sent, sources} from './words.js';

// In pixels: the room that a label needs, and how far apart nodes must be for each to have one.
const marginX = 54, marginY = 62, roomy = 64;
const maxName = 16, letterWidth = 7;
const lan = {id: 'lan'};

let placed = {}, lastLinks = [];

// joins returns the lines to draw. A node that is down keeps the links it had, so
// that the map holds still, and nodes that report none hang on one shared wire.
function joins({nodes, links}) {
  const up = new Map(nodes.map(n => [n.id, n.up]));
  const lost = lastLinks.filter(l => up.has(l.from) && up.has(l.to) && !(up.get(l.from) && up.get(l.to)));
  lastLinks = [...links, ...lost.map(({from, to}) => ({from, to}))];
  const linked = ends(lastLinks);
  const loose = nodes.filter(n => !linked.has(n.id) && !n.self && (n.up || linked.size === 0));
  return [...lastLinks, ...(loose.length ? [...loose, nodes.find(n => n.self)] : []).map(n => ({from: n.id, to: lan.id}))];
}

const ends = lines => new Set(lines.flatMap(l => [l.from, l.to]));

function arrange(nodes, lines) {
  const index = new Map(nodes.map((n, i) => [n.id, i]));
  const edges = lines.map(l => [index.get(l.from), index.get(l.to)].sort()).sort(), shape = JSON.stringify([nodes.length, edges]);
  if (shape !== placed.shape) placed = {shape, points: layout(nodes.length, edges)};
  return placed.points;
}

// place returns each node's position, the least distance between two, and the
// map's height. Nodes with no line at all stand in rows at the foot.
function place(all, lines, width) {
  const joined = ends(lines), belongs = n => joined.has(n.id) || n.self;
  const nodes = [...all, lan].filter(belongs).sort((a, b) => !!b.gateway - !!a.gateway), apart = all.filter(n => !belongs(n));
  const upright = width < 440 && nodes.length > 4;
  const inner = nodes.length < 3 ? 0 : upright ? Math.min(146 + 28 * nodes.length, 560) : Math.min(92 + 14 * nodes.length, 360);
  const points = arrange(nodes, lines).map(({x, y}) => ({x: marginX + (upright ? y : x) * (width - 2 * marginX), y: marginY + (upright ? x : y) * inner}));
  const gap = points.reduce((least, p, i) => Math.min(least, ...points.slice(i + 1).map(q => Math.hypot(p.x - q.x, p.y - q.y))), Infinity);
  const perRow = Math.max(Math.floor(width / (2 * marginX)), 1), rowHeight = gap < roomy ? 64 : 92;
  const rows = Math.ceil(apart.length / perRow);
  points.push(...apart.map((_, i) => ({x: marginX * (1 + 2 * (i % perRow)), y: marginY + inner + rowHeight * (1 + Math.floor(i / perRow))})));
  return {at: new Map([...nodes, ...apart].map((n, i) => [n.id, points[i]])), gap, height: 2 * marginY + inner + rows * rowHeight};
}

export function map(venue, chosen, width) {
  const lines = joins(venue), {at, gap, height} = place(venue.nodes, lines, width), wire = at.get(lan.id);
  const crowded = gap < roomy, radius = crowded ? Math.max(Math.min(gap / 4, 11), 3) : 20;
  const letters = crowded ? maxName : Math.min(Math.floor(gap / letterWidth), maxName);
  const labelled = node => !crowded || node.id === chosen || node.self || node.gateway || nodeState(node)[0] !== 'good';
  return [
    svg('svg', {class: crowded ? 'map crowded' : 'map', width: '100%', height, role: 'img', 'aria-label': 'A map of the mesh; the table of access points has its figures'},
      lines.map(link => {
        const a = at.get(link.from), b = at.get(link.to), [tone, text] = linkQuality(link);
        return svg('line', {class: tone, x1: a.x, y1: a.y, x2: b.x, y2: b.y}, svg('title', {}, text));
      }),
      wire && svg('text', {x: wire.x, y: wire.y + 4}, 'LAN'),
      // Labelled nodes come last, so that no other covers their text.
      [...venue.nodes].sort((a, b) => labelled(a) - labelled(b)).map(node => {
        const [tone, state] = nodeState(node), {x, y} = at.get(node.id);
        return svg('g', {class: `node ${tone === 'good' ? '' : tone} ${node.id === chosen ? 'chosen' : ''}`, 'data-node': node.id, transform: `translate(${x} ${y})`},
          svg('title', {}, `${node.name}: ${state}`), ring(node, radius, crowded),
          labelled(node) && label(node, leadsDown(node.id, lines, at) ? -radius - 27 : radius + 21, letters));
      })),
    html('p', {class: 'legend'}, venue.links.length > 0 && [key('line good', 'Good link'), key('line warning', 'Fair'), key('line error', 'Weak')],
      html('span', {}, crowded ? 'Tap an AP for its figures.' : 'Rings show the share from caches.')),
  ];
}

// leadsDown reports whether a node's lines leave more room for its label above it.
function leadsDown(id, lines, at) {
  const here = at.get(id), sines = lines.filter(l => l.from === id || l.to === id).map(l => at.get(l.from === id ? l.to : l.from))
    .map(there => (there.y - here.y) / Math.hypot(there.x - here.x, there.y - here.y));
  return Math.max(...sines) + Math.min(...sines) > .2;
}

function ring(node, radius, crowded) {
  const b = node.up && node.figures?.bytes;
  let turned = 0;
  return [
    svg('circle', {class: 'halo', r: radius + (crowded ? 4 : 7)}),
    svg('circle', {class: 'disc', r: radius}),
    b && sent(b) > 0 && sources.map(([source, field]) => {
      const part = b[field] / sent(b);
      turned += part;
      return svg('circle', {class: `arc ${source}`, r: radius, pathLength: 1, 'stroke-dasharray': `${part} 1`, transform: `rotate(${360 * (turned - part) - 90})`});
    }),
    !crowded && svg('text', {class: 'inside', y: 4}, b ? cachedShare(b) : node.up ? '' : '✕'),
  ];
}

function label(node, y, room) {
  const [tone, state] = nodeState(node), letters = [...node.name];
  const remarks = [node.gateway && 'gateway', tone !== 'good' && state].filter(Boolean).join(', ');
  return [
    svg('text', {class: 'name', y}, letters.length > room ? `${letters.slice(0, room - 1).join('')}…` : node.name),
    svg('text', {y: y + 15}, remarks || (node.figures ? bytes(sent(node.figures.bytes)) : '')),
  ];
}
