import {chart} from './chart.js';
import {$, bar, empty, facts, html, key, onClick, quiet, show, table, tag} from './dom.js';
import {classes, showEvent, withEventFigures} from './event.js';
import {map} from './map.js';
import {nodeDetail, nodeTable} from './nodes.js';
import {bytes, count, duration, fineShare, list, number, requests, sent, share, sources} from './words.js';

const chosen = {scope: 'venue', range: undefined, 'venue-range': undefined, node: undefined};
let latest;

for (const name of ['scope', 'range', 'venue-range']) {
  onClick($(`#${name}`), 'button', button => {
    chosen[name] = button.value;
    showOverview(latest);
  });
}
onClick($('[data-view=overview]'), '[data-node]', ({dataset}) => {
  chosen.node = chosen.node === dataset.node ? undefined : dataset.node;
  showOverview(latest);
  if (chosen.node) $('#node').scrollIntoView({block: 'nearest'});
});

export function showOverview(data) {
  const {status, history, event} = latest = data, venue = withEventFigures(data.venue, event);
  const several = venue.nodes.length > 1 || event.aps.length > 1, own = several && chosen.scope === 'own';
  for (const button of $('#scope').children) button.ariaPressed = button.value === chosen.scope;
  $('#scope').hidden = !several;
  for (const card of document.querySelectorAll('[data-mesh]')) card.hidden = !status.mesh.enabled;

  if (own) showOwnShare(event.aps.find(ap => ap.self));
  else showSavings(event, several);
  showEvent(event);
  showIfAny($('#classes'), classes((own ? event.aps.find(ap => ap.self) : event.totals).visitors));
  $('#venue-chart').parentElement.hidden = !several;
  if (several) showChart($('#venue-chart'), 'venue-range', event.history, innerWidth < 880 ? 208 : 280, 'The visitor’s own AP');
  showChart($('#chart'), 'range', history, 208, 'This AP');
  if (status.mesh.enabled) {
    const node = venue.nodes.find(n => n.id === chosen.node);
    show($('#map'), map(venue, chosen.node, $('#map').clientWidth));
    show($('#node'), node && nodeDetail(node, venue));
    show($('#nodes'), nodeTable(venue, chosen.node));
  }
  show($('#uncached'), uncached(status));
  show($('#store'), store(status));
  showIfAny($('#sites'), status.sites.length > 0 && sites(status.sites));
  showIfAny($('#tastes'), status.tastes && tastes(status.tastes));
}

function showChart(parent, control, history, height, ownLabel) {
  const range = chosen[control] ?? (history.hour.points.length <= 15 ? 'recent' : 'hour');
  for (const button of $(`#${control}`).children) button.ariaPressed = button.value === range;
  show(parent, chart(history[range], parent.clientWidth, height, ownLabel));
}

function showIfAny(parent, content) {
  parent.parentElement.hidden = !content;
  show(parent, content);
}

// The cache sees only a part of the traffic, so the share of the whole comes first.
function showSavings({totals, aps, missing}, several) {
  const {bytes: b, requests: r, uncached_bytes, whole_bytes} = totals;
  const metered = aps.some(ap => ap.metered), blind = aps.filter(ap => !ap.metered && ap.whole_bytes > 0).map(ap => ap.name);
  const figure = (value, label) => html('div', {}, html('p', {class: 'figure'}, value), label && quiet(label));
  show($('#saved-title'), 'Uplink traffic saved');
  show($('#savings'),
    html('div', {class: 'figures'},
      metered && figure(fineShare(b.saved, whole_bytes), `of all ${bytes(whole_bytes)} of traffic`),
      figure(bytes(b.saved), metered && 'spared the uplink')),
    quiet(sent(b) === 0 ? 'No visitor has downloaded anything yet.'
      : `${share(b.saved, sent(b))} of the ${bytes(sent(b))} that ${metered ? 'passed the cache' : 'visitors got'} in ${count(requests(r), 'request')}. ${share(uncached_bytes, sent(b))} could not be cached.`,
    blind.length > 0 && ` Traffic that goes around the cache is not counted${metered ? ` at ${list(blind)}` : ''}.`,
    missing.length > 0 && ` The latest figures of ${list(missing)} are missing.`),
    mix(b, several ? 'The visitor’s own AP' : 'This AP'));
}

// One AP also fetches for others, so "saved" would not be its own figure.
function showOwnShare({bytes: b, requests: r}) {
  show($('#saved-title'), 'From caches');
  show($('#savings'), html('p', {class: 'figure'}, bytes(b.from_store + b.from_neighbours)),
    quiet(`Of ${bytes(sent(b))} in ${count(requests(r), 'request')}. This AP fetched ${bytes(b.uplink)} over the uplink, for other APs too.`),
    mix(b, 'This AP'));
}

const mix = (b, ownLabel) => [
  bar(sent(b), ...sources.map(([tone, field]) => [tone, b[field]])),
  html('table', {}, html('tbody', {}, sources.map(([tone, field, label]) => html('tr', {'data-source': tone},
    html('td', {}, key(tone, tone === 'store' ? ownLabel : label)),
    html('td', {class: 'quiet'}, bytes(b[field])),
    html('td', {}, html('b', {}, share(b[field], sent(b)))))))),
];

function uncached({uncached: reasons, bytes: b}) {
  if (reasons.length === 0) return empty('Nothing so far.');
  const total = reasons.reduce((sum, reason) => sum + reason.bytes, 0);
  return [
    html('p', {}, html('b', {}, bytes(total)), `, or ${share(total, sent(b))} of its traffic`),
    bar(sent(b), ['uncached', total]),
    table([
      {title: 'Why', cell: r => r.text},
      {title: 'Requests', cell: r => number(r.requests)},
      {title: 'Size', cell: r => bytes(r.bytes)},
    ], reasons),
  ];
}

const store = ({store: s, requests: r, connections, intercept, for_neighbours, mesh}) => [
  html('p', {}, html('b', {}, bytes(s.bytes)), ` of ${bytes(s.limit_bytes)} used`),
  bar(s.limit_bytes, ['store', s.bytes]),
  facts(
    ['Objects', number(s.objects)], ['Evicted', number(s.evictions)], ['Policy', s.policy],
    ['Hit / peer / miss', [r.hit, r.peer, r.miss].map(number).join(' / ')], ['Passed / failed', [r.pass, r.error].map(number).join(' / ')],
    ['Connections', number(connections)],
    s.pinned_bytes > 0 && ['Pinned', bytes(s.pinned_bytes)],
    r.offline > 0 && ['Served in outages', count(r.offline, 'request')],
    mesh.enabled && ['Passed to other APs', bytes(for_neighbours.bytes)],
    intercept && ['Intercepting', intercept.ports?.map(port => port.name).join(', ') || 'nothing'],
    ['Kept in', s.on_disk ? s.dir : 'memory only', 'long']),
];

const sites = rows => table([
  {title: 'Site', cell: site => [html('bdi', {}, site.name), quiet(site.hosts.join(', '))]},
  {title: 'Certificate', cell: site => site.expires ? expiry((Date.parse(site.expires) - Date.now()) / 1000) : 'none'},
  {title: 'State', cell: site => html('span', {class: `state ${site.problem || site.warning ? 'warning' : 'good'}`}, site.problem ? 'Not cached' : site.warning ? 'Not trusted' : 'Cached')},
], rows);

const expiry = seconds => seconds > 0 ? `${duration(seconds)} left` : 'expired';

const tastes = ({share_bytes, groups}) => [
  !groups?.length ? empty('Too few visitors so far to form groups.') : table([
    {title: 'Group likes', cell: g => g.categories?.length ? g.categories.map(name => [html('bdi', {}, tag(name)), ' ']) : 'a bit of everything'},
    {title: 'Visitors', cell: g => number(g.visitors)},
    {title: 'Picks', cell: g => number(g.picks), kind: 'optional'},
    {title: 'Size', cell: g => bytes(g.bytes)},
    {title: 'Hits', cell: g => number(g.hits)},
  ], groups),
  share_bytes > 0 && quiet(`Up to ${bytes(share_bytes)} is kept for what each group is likely to want.`),
];
