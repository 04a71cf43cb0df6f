import {call} from './api.js';
import {$, empty, facts, html, onClick, quiet, show, table, tag} from './dom.js';
import {obtain} from './session.js';
import {bytes, count, duration, number, share} from './words.js';

const firstRows = 10, maxRows = 500, typingPause = 300, toastTime = 8000, maxShownURL = 300;
const search = $('#search').elements;
let limit = firstRows, searching, typing, toasting;

const shorten = url => url.length > maxShownURL ? `${url.slice(0, maxShownURL)}…` : url;
const address = o => [html('bdi', {class: 'url'}, shorten(o.url)), o.pinned && [' ', tag('pinned')], !o.fresh && [' ', tag('stale')]];

// listObjects runs only when asked: a search walks the whole index.
export async function listObjects() {
  searching?.abort();
  const {signal} = searching = new AbortController(), [sort, order] = search.sort.value.split(' ');
  $('#listing').ariaBusy = true;
  try {
    const [found, victims] = await Promise.all([
      call('GET', `objects?${new URLSearchParams({q: search.q.value, sort, order, limit})}`, {signal}), call('GET', 'victims?limit=6', {signal}),
    ]);
    showListing(found, sort, order);
    show($('#victims'), victims.objects.length === 0 ? empty('Nothing can be evicted.') : table([
      {title: 'URL', cell: address},
      {title: 'Size', cell: o => bytes(o.size)},
      {title: 'Requests', cell: o => number(o.local + o.external), kind: 'optional'},
    ], victims.objects));
  } catch (error) {
    if (signal.aborted) return;
    toast(error.status ? error.message : 'The AP does not answer.', 'error');
  }
  $('#listing').ariaBusy = false;
}

function showListing({objects, matched, matched_bytes}, sort, order) {
  const column = (name, title, cell) => ({
    title, cell, head: html('button', {class: 'plain', 'data-sort': name}, title), order: name === sort && `${order}ending`,
  });
  const cut = matched > objects.length;
  show($('#matched'), `${count(matched, 'object')}, ${bytes(matched_bytes)}`);
  show($('#listing'), objects.length === 0 ? empty(search.q.value.trim() ? 'No URL matches.' : 'Nothing is cached yet.') : table([
    column('url', 'URL', address),
    column('size', 'Size', o => bytes(o.size)),
    column('age', 'Age', o => duration(o.age_seconds)),
    column('local', 'Local', o => number(o.local)),
    column('external', 'External', o => number(o.external)),
    {cell: o => html('button', {class: 'danger', 'data-purge': o.url}, 'Purge')},
  ], objects), cut && limit === maxRows && quiet(`These are the first ${maxRows}. Search to find others.`));
  $('#more').hidden = !cut || limit === maxRows;
}

export function showMemory({status: {memory: m}}) {
  show($('#memory'), facts(
    ['Size', bytes(m.bytes)], ['Hot / cold entries', `${number(m.hot)} / ${number(m.cold)}`], ['Hit ratio', share(m.hits, m.hits + m.misses)],
    ['Lookups', number(m.hits + m.misses)], ['Back after eviction', number(m.ghost_hits)], ['Hand steps', number(m.hand_steps)]));
}

export function toast(text, tone = '') {
  Object.assign($('#toast'), {textContent: text, className: tone});
  clearTimeout(toasting);
  toasting = setTimeout(() => show($('#toast')), toastTime);
}

async function confirmed(text) {
  const dialog = $('#confirm');
  show($('#confirm-text'), shorten(text));
  dialog.returnValue = '';
  dialog.showModal();
  await new Promise(closed => dialog.addEventListener('close', closed, {once: true}));
  return dialog.returnValue === 'yes';
}

async function purge(body) {
  try {
    if (!await obtain('change') || !await confirmed(body.all ? 'Everything' : body.url ?? `Every URL that starts with ${body.prefix}`)) return;
    toast('Purging…');
    const {purged, confirmed: others, pending} = await call('POST', 'purge', {body});
    toast([
      `Purged ${count(purged, 'object')} from this AP.`, others > 0 && `Also done on ${count(others, 'other AP')}.`,
      pending.length > 0 && `${pending.length > 4 ? `${pending.length} APs` : pending.join(', ')} will follow once in reach.`,
    ].filter(Boolean).join(' '));
    listObjects();
  } catch (error) {
    toast(error.status ? error.message : 'The AP does not answer.', 'error');
  }
}

function searchAfresh() {
  clearTimeout(typing);
  limit = firstRows;
  listObjects();
}

search.q.addEventListener('input', () => {
  clearTimeout(typing);
  typing = setTimeout(searchAfresh, typingPause);
});
search.sort.addEventListener('change', searchAfresh);
$('#search').addEventListener('submit', event => {
  event.preventDefault();
  listObjects();
});
$('#more').addEventListener('click', () => {
  limit = Math.min(5 * limit, maxRows);
  listObjects();
});
onClick($('#listing'), '[data-sort]', ({dataset: {sort}}) => {
  const [usual, reversed] = [...search.sort.options].map(option => option.value).filter(value => value.startsWith(sort));
  search.sort.value = search.sort.value === usual ? reversed : usual;
  searchAfresh();
});
onClick($('#listing'), '[data-purge]', ({dataset}) => purge({url: dataset.purge}));
$('#purge').addEventListener('submit', event => {
  event.preventDefault();
  const {scope, url} = event.target.elements;
  purge({[scope.value]: url.value});
});
$('#purge-all').addEventListener('click', () => purge({all: true}));
