import {call} from './api.js';
import {$, bar, html, key, onClick, quiet, show, table} from './dom.js';
import {toast} from './objects.js';
import {obtain} from './session.js';
import {bytes, fineShare, list} from './words.js';

const kinds = [['http', 'http', 'Plain HTTP'], ['sites', 'sites', 'Venue sites'], ['uncached', 'https', 'Other HTTPS, QUIC'], ['rest', 'other', 'The rest']];

// classes returns false while the kernel has counted nothing.
export function classes(visitors) {
  const rows = kinds.map(([tone, field, label]) => ({tone, label, ...visitors[field]}));
  const whole = rows.reduce((sum, row) => sum + row.down + row.up, 0);
  return whole > 0 && [
    bar(whole, ...rows.map(row => [row.tone, row.down + row.up])),
    table([
      {title: 'Class', cell: row => key(row.tone, row.label)},
      {title: 'Down', cell: row => bytes(row.down)},
      {title: 'Up', cell: row => bytes(row.up), kind: 'optional'},
      {title: 'Share', cell: row => html('b', {}, fineShare(row.down + row.up, whole))},
    ], rows),
    quiet('Only the first two can be cached.'),
  ];
}

// withEventFigures gives each node its traffic in the event, in place of that since its
// start, so that the APs add up to the headline. Nodes that share a name keep theirs.
export function withEventFigures(venue, {aps}) {
  const zeroed = counts => Object.fromEntries(Object.keys(counts).map(name => [name, 0]));
  return {...venue, nodes: venue.nodes.map(node => {
    const named = other => other.name === node.name, {figures} = node, rows = aps.filter(named);
    if (!figures || !node.version || rows.length > 1 || venue.nodes.filter(named).length > 1) return node;
    const {requests = zeroed(figures.requests), bytes = zeroed(figures.bytes)} = rows[0] ?? {};
    return {...node, figures: {...figures, requests, bytes}};
  })};
}

export function showEvent({name, began}) {
  show($('#since'), name !== '' && [html('bdi', {}, name), ' · '],
    `Since ${new Date(began).toLocaleString('en-GB', {day: 'numeric', month: 'short', hour: '2-digit', minute: '2-digit'})}`);
}

$('#report').href = `api/v1/report?format=html&utc_offset=${-new Date().getTimezoneOffset()}`;

const dialog = $('#begin'), form = dialog.querySelector('form');
onClick(dialog, '[data-close]', () => dialog.close());
$('#new-event').addEventListener('click', async () => {
  try {
    if (!await obtain('change')) return;
    form.reset();
    dialog.returnValue = '';
    dialog.showModal();
    await new Promise(closed => dialog.addEventListener('close', closed, {once: true}));
    if (dialog.returnValue !== 'yes') return;
    const {missing} = await call('POST', 'event', {body: {name: form.elements.name.value}});
    toast(`A new event has begun.${missing.length ? ` ${list(missing)} will follow.` : ''}`);
  } catch (error) {
    toast(error.status ? error.message : 'The AP does not answer.', 'error');
  }
});
