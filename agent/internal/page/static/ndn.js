import {$, empty, facts, html, quiet, show, table, tag} from './dom.js';
import {bytes, number, share} from './words.js';

const card = (kind, title, ...content) => html('section', {class: `card ${kind}`}, html('h2', {}, title), content);
const rows = (columns, list, otherwise) => list.length ? html('div', {class: 'scroll'}, table(columns, list)) : empty(otherwise);
const name = text => html('bdi', {}, text);
const seconds = value => value ? `${Number(value.toPrecision(3))} s` : '–';
const bothWays = (field, write = number) => face => `${write(face.in[field])} / ${write(face.out[field])}`;

export function showForwarder({status: {ndn, mesh}}) {
  if (!ndn) return show($('#forwarder'), card('', 'NDN', empty('The forwarder is off.')));
  const {counts: c, tables: t} = ndn;
  const label = face => mesh.members.find(member => face.label === member.id)?.name ?? face.label;
  show($('#forwarder'),
    card('half', 'Forwarder', facts(
      ['Strategy', [ndn.strategy, ndn.aggregator && tag('aggregator')]], ['Store policy', ndn.policy],
      ['Content store', `${bytes(t.store_used)} of ${bytes(t.store_capacity)}`], ['Data stored', number(t.stored)],
      ['Pending Interests', number(t.pending)], ['Prefixes', number(t.prefixes)], ['Names with crumbs', number(t.trails)],
      ['Socket', ndn.socket, 'long'])),
    card('half', 'Counts', facts(['Hit ratio', share(c.hits, c.hits + c.misses)], ...[
      ['Hits', c.hits], ['Misses', c.misses], ['Aggregated', c.aggregated], ['Crumbs followed', c.crumbs_followed], ['Dead ends', c.dead_ends],
      ['Updates', c.updates], ['Evictions', c.evictions], ['Expired', c.expired],
      ['Refused', c.refused + c.loops + c.congested], ['Dropped', ndn.queue_drops + ndn.send_errors + c.unsolicited + c.out_of_scope],
      ['Datagrams lost', ndn.lost_datagrams], ['Incomplete', ndn.incomplete], ['Malformed', c.malformed + ndn.bad_frames],
    ].map(([title, n]) => [title, number(n)]))),
    card('', 'Faces', rows([
      {title: 'Face', cell: face => [`${face.id} · `, name(label(face)), ' ', tag(face.kind)]},
      {title: 'Interests', cell: bothWays('interests')},
      {title: 'Data', cell: bothWays('data')},
      {title: 'Nacks', cell: bothWays('nacks'), kind: 'optional'},
      {title: 'Bytes', cell: bothWays('bytes', bytes), kind: 'optional'},
    ], ndn.faces, 'No application or neighbour is connected.'), ndn.faces.length > 0 && quiet('Figures are in / out.')),
    card('half', 'Routes', rows([
      {title: 'Prefix', cell: route => name(route.prefix)},
      {title: 'Next hops', cell: route => route.next_hops.map(hop => html('div', {}, `face ${hop.face}, distance ${hop.distance}`))},
    ], ndn.routes, 'No prefix is registered.')),
    card('half', 'Crumbs', rows([
      {title: 'Name', cell: crumb => name(crumb.name)},
      {title: 'In', cell: crumb => crumb.in || '–'},
      {title: 'Hsrc', cell: crumb => crumb.hsrc},
      {title: 'Out', cell: crumb => crumb.out},
      {title: 'Hcache', cell: crumb => crumb.hcache},
    ], ndn.crumbs, 'No crumbs.')),
    ndn.strategy === 'ar' && card('', 'Categories', rows([
      {title: 'Category', cell: k => [name(k.name), k.aggregated && [' ', tag('aggregated')], k.taken_above && [' ', tag('taken above')]]},
      {title: 'Interval', cell: k => seconds(k.interval_seconds)},
      {title: 'Reported', cell: k => seconds(k.average_seconds)},
    ], ndn.categories, 'No categories yet.')));
}
