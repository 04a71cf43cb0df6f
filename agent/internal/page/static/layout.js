// layout places nodes so that distances on the page follow hops, by stress
// majorisation (Gansner, Koren and North). It is deterministic, so the map holds
// still. The result has x and y from 0 to 1, longest in x, and node 0 on the left.
export function layout(size, edges) {
  const hops = hopCounts(size, edges);
  const points = hops[0].map((depth, i) => ({x: depth + Math.cos(2.4 * i) / 4, y: Math.sin(2.4 * i)}));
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

// levelled turns points so that their principal axis is x.
function levelled(points) {
  const mean = of => points.reduce((sum, p) => sum + of(p), 0) / points.length;
  const cx = mean(p => p.x), cy = mean(p => p.y);
  const angle = Math.atan2(2 * mean(p => (p.x - cx) * (p.y - cy)), mean(p => (p.x - cx) ** 2 - (p.y - cy) ** 2)) / 2;
  return points.map(({x, y}) => ({x: x * Math.cos(angle) + y * Math.sin(angle), y: y * Math.cos(angle) - x * Math.sin(angle)}));
}

// spread centres values on a half. It does not blow a slight bend up to full size.
function spread(values) {
  const low = Math.min(...values), high = Math.max(...values);
  return values.map(value => .5 + (value - (low + high) / 2) / Math.max(high - low, 1));
}
