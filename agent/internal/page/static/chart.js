import {html, key, svg} from './dom.js';
import {bytes, count, duration, rate, sent, sources} from './words.js';

const top = 20;

// ceiling returns a round number whose half is round too.
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 4, 6, 8, 10].find(factor => factor * power >= value);
}

// chart draws a series of the history as stacked bars, the newest on the right.
export function chart({points, length, step_seconds: step}, width, height, ownLabel) {
  const bottom = height - 20;
  const layers = sources.map(([tone, field, label]) => [tone, field, tone === 'store' ? ownLabel : label]);
  if (points.some(point => point.unproxied > 0)) layers.push(['uncached', 'unproxied', 'Around the cache']);
  const bitsPerSecond = amount => 8 * amount / step;
  const most = ceiling(Math.max(1000, ...points.map(point => bitsPerSecond(sent(point) + point.unproxied))));
  const left = 76, pitch = Math.max(width - left, 0) / length, y = value => bottom - (bottom - top + 12) * value / most;
  const bars = points.map((point, i) => {
    const age = points.length - 1 - i, x = width - (age + 1) * pitch;
    let level = 0;
    return svg('g', {class: 'step'},
      svg('title', {}, `${age ? `${duration(age * step)} ago` : 'Now'}: ${count(point.requests, 'request')}`,
        layers.map(([, field, label]) => `\n${label}: ${bytes(point[field])}`)),
      svg('rect', {class: 'target', x, y: 0, width: pitch, height: bottom}),
      layers.map(([tone, field]) => {
        const base = level;
        level += bitsPerSecond(point[field]);
        return svg('rect', {class: tone, x: x + pitch * .1, width: pitch * .8, y: y(level), height: y(base) - y(level)});
      }));
  });
  const span = length * step, ago = seconds => seconds >= 7200 ? `${seconds / 3600} h ago` : `${seconds / 60} min ago`;
  const total = points.reduce((sum, point) => sum + sent(point), 0);
  return [
    svg('svg', {class: 'plot', width: '100%', height, role: 'img', 'aria-label': `${bytes(total)} sent since ${ago(span)}`},
      [0, most / 2, most].map(value => [
        svg('line', {x1: left, x2: width, y1: y(value), y2: y(value)}),
        svg('text', {x: left - 8, y: y(value) + 4, 'text-anchor': 'end'}, value ? rate(value) : '0'),
      ]),
      bars,
      [[left, 'start', ago(span)], [(left + width) / 2, 'middle', ago(span / 2)], [width, 'end', 'now']]
        .map(([x, anchor, text]) => svg('text', {x, y: height - 3, 'text-anchor': anchor}, text))),
    html('p', {class: 'legend'}, layers.map(([tone, field, label]) => key(tone, `${label} ${bytes(points.reduce((sum, point) => sum + point[field], 0))}`))),
  ];
}
