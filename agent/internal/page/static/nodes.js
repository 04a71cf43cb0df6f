import {facts, html, table, tag} from './dom.js';
import {bytes, cachedShare, duration, number, rate, requests, sent} from './words.js';

const troubles = {
  config: 'Config refused', storage: 'Disk trouble', intercept: 'Not intercepting', uplink: 'No uplink',
  mesh: 'Mesh trouble', site: 'Bad certificate', ndn: 'NDN stopped', access_log: 'Log trouble', kernel: 'Losing visitors',
};

// nodeState returns a tone and a few words.
export function nodeState(node) {
  if (!node.up) return ['error', `Down ${duration(node.for_seconds)}`];
  if (node.troubles.length) return ['warning', troubles[node.troubles[0]] ?? 'In trouble'];
  return node.drift?.length ? ['warning', `Other ${node.drift[0]}`] : ['good', 'Healthy'];
}

// linkQuality does likewise. A cost is airtime: 1 for a good link, 4 at worst.
export function linkQuality({cost, signal_dbm, bits_per_second}) {
  if (cost === undefined) return ['note', 'Not measured'];
  const [tone, word] = cost >= 3 ? ['error', 'Weak'] : cost >= 1.75 ? ['warning', 'Fair'] : ['good', 'Good'];
  return [tone, [word, signal_dbm && `${signal_dbm} dBm`, bits_per_second && rate(bits_per_second)].filter(Boolean).join(', ')];
}

const state = ([tone, text]) => html('span', {class: `state ${tone}`}, text);
const figure = of => node => node.figures ? of(node.figures) : '–';

export function nodeTable({nodes}, chosen) {
  const urgency = node => ['error', 'warning', 'good'].indexOf(nodeState(node)[0]);
  return html('div', {class: 'scroll'}, table([
    {title: 'Name', cell: n => [html('button', {class: 'plain'}, html('bdi', {}, n.name)), n.self && [' ', tag('this AP')]]},
    {title: 'Version', cell: n => html('span', {title: n.version}, n.version?.split(/[+-]/)[0] || '–'), kind: 'optional'},
    {title: 'Sent', cell: figure(f => bytes(sent(f.bytes)))},
    {title: 'From caches', cell: figure(f => cachedShare(f.bytes)), kind: 'optional'},
    {title: 'State', cell: n => state(nodeState(n))},
  ], [...nodes].sort((a, b) => urgency(a) - urgency(b)), n => ({'data-node': n.id, class: n.id === chosen && 'chosen'})));
}

export function nodeDetail(node, {nodes, links}) {
  const f = node.figures, nameOf = id => nodes.find(n => n.id === id).name;
  return html('div', {class: 'detail'},
    html('h2', {class: 'url'}, html('bdi', {}, node.name), node.gateway && tag('gateway')),
    facts(
      ['State', state(nodeState(node))], ['Address', node.address || '–'], node.up && ['Hops from here', node.hops],
      ['Version', node.version || '–'], node.expires && ['Certificates until', new Date(node.expires).toLocaleDateString('en-CA')],
      f && ['Requests', number(requests(f.requests))], f && ['Over the uplink', bytes(f.bytes.uplink)],
      f && node.up && ['Cache', `${bytes(f.store_bytes)} of ${bytes(f.store_limit_bytes)}`], f && node.up && ['Objects', number(f.objects)],
      ...links.filter(l => l.from === node.id || l.to === node.id)
        .map(l => [`Link to ${nameOf(l.from === node.id ? l.to : l.from)}`, state(linkQuality(l)), 'url'])));
}
