import {html, key, svg} from './dom.js';
import {layout} from './layout.js';
import {linkQuality, nodeState} from './nodes.js';
import {bytes, cachedShare, sent, sources} from './words.js';

// Past this many nodes, only those that matter now have a label.
const maxLabelled = 30, maxName = 16;
const lan = {id: 'lan'};

let placed = {}, lastLinks = [];

// joins returns the lines to draw. A node that is down keeps the links it had, so
// that the map holds still, and nodes that report none hang on one shared wire.
function joins({nodes, links}) {
  const up = new Map(nodes.map(n => [n.id, n.up]));
  const lost = lastLinks.filter(l => up.has(l.from) && up.has(l.to) && !(up.get(l.from) && up.get(l.to)));
  lastLinks = [...links, ...lost.map(({from, to}) => ({from, to}))];
  const linked = new Set(lastLinks.flatMap(l => [l.from, l.to]));
  const loose = nodes.filter(n => !linked.has(n.id) && !n.self && (n.up || linked.size === 0));
  return [...lastLinks, ...(loose.length ? [...loose, nodes.find(n => n.self)] : []).map(n => ({from: n.id, to: lan.id}))];
}

function place(nodes, lines) {
  const index = new Map(nodes.map((n, i) => [n.id, i]));
  const edges = lines.map(l => [index.get(l.from), index.get(l.to)].sort()).sort(), shape = JSON.stringify([nodes.length, edges]);
  if (shape !== placed.shape) placed = {shape, points: layout(nodes.length, edges)};
  return placed.points;
}

export function map(venue, chosen, width) {
  const lines = joins(venue), wired = lines.some(l => l.to === lan.id);
  const nodes = [...venue.nodes].sort((a, b) => b.gateway - a.gateway).concat(wired ? lan : []);
  const crowded = venue.nodes.length > maxLabelled, upright = width < 440 && nodes.length > 4;
  const height = nodes.length === 1 ? 124 : Math.min((upright ? 270 : 216) + (upright ? 28 : 14) * nodes.length, upright ? 720 : 520);
  const at = new Map(place(nodes, lines).map(({x, y}, i) => {
    const [across, down] = upright ? [y, x] : [x, y];
    return [nodes[i].id, {x: 54 + across * (width - 108), y: 62 + down * (height - 124)}];
  }));
  return [
    svg('svg', {class: 'map', width: '100%', height, role: 'img', 'aria-label': 'A map of the mesh; the table of access points has its figures'},
      lines.map(link => {
        const a = at.get(link.from), b = at.get(link.to), [tone, text] = linkQuality(link);
        return svg('line', {class: tone, x1: a.x, y1: a.y, x2: b.x, y2: b.y}, svg('title', {}, text));
      }),
      wired && svg('text', {x: at.get(lan.id).x, y: at.get(lan.id).y + 4}, 'LAN'),
      venue.nodes.map(node => drawNode(node, at.get(node.id), node.id === chosen, crowded, leadsDown(node.id, lines, at)))),
    html('p', {class: 'legend'}, venue.links.length > 0 && [key('line good', 'Good link'), key('line warning', 'Fair'), key('line error', 'Weak')],
      html('span', {}, 'Rings show the share from caches.')),
  ];
}

// leadsDown reports whether a node's lines leave more room for its label above it.
function leadsDown(id, lines, at) {
  const here = at.get(id), sines = lines.filter(l => l.from === id || l.to === id).map(l => at.get(l.from === id ? l.to : l.from))
    .map(there => (there.y - here.y) / Math.hypot(there.x - here.x, there.y - here.y));
  return Math.max(...sines) + Math.min(...sines) > .2;
}

function drawNode(node, {x, y}, chosen, crowded, labelAbove) {
  const [tone, state] = nodeState(node), radius = crowded ? 7 : 20, b = node.up && node.figures?.bytes;
  const letters = [...node.name], name = letters.length > maxName ? `${letters.slice(0, maxName - 1).join('')}…` : node.name;
  const labelAt = labelAbove ? -radius - 27 : radius + 21;
  let turned = 0;
  return svg('g', {class: `node ${tone === 'good' ? '' : tone} ${chosen ? 'chosen' : ''}`, 'data-node': node.id, transform: `translate(${x} ${y})`},
    svg('title', {}, `${node.name}: ${state}`),
    svg('circle', {class: 'halo', r: radius + 7}),
    svg('circle', {class: 'disc', r: radius}),
    b && sent(b) > 0 && sources.map(([source, field]) => {
      const part = b[field] / sent(b);
      turned += part;
      return svg('circle', {class: `arc ${source}`, r: radius, pathLength: 1, 'stroke-dasharray': `${part} 1`, transform: `rotate(${360 * (turned - part) - 90})`});
    }),
    !crowded && svg('text', {class: 'inside', y: 4}, b ? cachedShare(b) : node.up ? '' : '✕'),
    (!crowded || chosen || node.self || node.gateway || tone !== 'good') && [
      svg('text', {class: 'name', y: labelAt}, name),
      svg('text', {y: labelAt + 15}, tone !== 'good' ? state : node.gateway ? 'gateway' : b ? bytes(sent(b)) : ''),
    ]);
}
