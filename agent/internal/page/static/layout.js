// layout places nodes so that distances on the page follow hops, by stress
// majorisation (Gansner, Koren and North). It is deterministic, so the map holds
// still. The result has x and y from 0 to 1, longest in x, and node 0 on the left.
export function layout(size, edges) {
  const hops = hopCounts(size, edges);
  const points = outline(hops);
  for (let round = 0; round < 150; round++) {
    points.forEach((p, i) => {
      let x = 0, y = 0, weights = 0;
      points.forEach((q, j) => {
        if (i === j) return;
        const weight = hops[i][j] ** -2, stretch = hops[i][j] / (Math.hypot(p.x - q.x, p.y - q.y) || 1);
        x += weight * (q.x + stretch * (p.x - q.x));
        y += weight * (q.y + stretch * (p.y - q.y));
        weights += weight;
      });
      if (weights) Object.assign(p, {x: x / weights, y: y / weights});
    });
  }
  const turned = levelled(points), xs = spread(turned.map(p => p.x)), ys = spread(turned.map(p => p.y));
  return xs.map((x, i) => ({x: xs[0] > .5 ? 1 - x : x, y: ys[i]}));
}

// outline is a first guess that is not folded over: it measures from two pairs of
// nodes at opposite ends. The jitter parts nodes that measure the same.
function outline(hops) {
  const farthest = row => row.indexOf(Math.max(...row));
  const a = hops[farthest(hops[0])], b = hops[farthest(a)];
  const c = hops[farthest(a.map((_, i) => Math.min(a[i], b[i]) + hops[i].reduce((sum, n) => sum + n) / hops.length))], d = hops[farthest(c)];
  return hops.map((_, i) => ({x: (a[i] - b[i]) / 2 + Math.cos(2.4 * i) / 4, y: (c[i] - d[i]) / 2 + Math.sin(2.4 * i) / 4}));
}

// hopCounts puts nodes with no path between them just beyond the farthest.
function hopCounts(size, edges) {
  const beside = Array.from({length: size}, () => []);
  for (const [a, b] of edges) {
    beside[a].push(b);
    beside[b].push(a);
  }
  const rows = beside.map((_, from) => {
    const row = Array(size).fill(-1), queue = [from];
    row[from] = 0;
    for (const at of queue) {
      for (const next of beside[at]) {
        if (row[next] >= 0) continue;
        row[next] = row[at] + 1;
        queue.push(next);
      }
    }
    return row;
  });
  const beyond = Math.max(...rows.map(row => Math.max(...row))) + 1;
  return rows.map(row => row.map(hops => hops < 0 ? beyond : hops));
}

// levelled turns points to fit the smallest box that is wider than it is high.
function levelled(points) {
  const extent = values => Math.max(...values) - Math.min(...values);
  let best = points, least = Infinity;
  for (let angle = 0; angle < Math.PI; angle += Math.PI / 180) {
    const turned = points.map(({x, y}) => ({x: x * Math.cos(angle) + y * Math.sin(angle), y: y * Math.cos(angle) - x * Math.sin(angle)}));
    const width = extent(turned.map(p => p.x)), height = extent(turned.map(p => p.y));
    if (width >= height && width * height < least) [best, least] = [turned, width * height];
  }
  return best;
}

// spread centres values on a half. It does not blow a slight bend up to full size.
function spread(values) {
  const low = Math.min(...values), high = Math.max(...values);
  return values.map(value => .5 + (value - (low + high) / 2) / Math.max(high - low, 1));
}
