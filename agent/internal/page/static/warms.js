import {call} from './api.js';
import {$, bar, empty, html, onClick, quiet, show, table} from './dom.js';
import {obtain} from './session.js';
import {bytes, count, duration, number} from './words.js';

const tones = {'whole': 'good', 'catching up': 'warning', 'down': 'error', 'unknown': 'note'};
const intervals = [[0, 'Once'], [900, 'Every 15 min'], [3600, 'Every hour'], [86400, 'Every day']];
const url = text => html('bdi', {class: 'url'}, text);
let asking = false, ending;

const form = html('form', {class: 'controls', id: 'warm'},
  html('input', {name: 'url', type: 'url', required: '', placeholder: 'The URL of a home page, sitemap or playlist', 'aria-label': 'URL to warm', autocomplete: 'off', spellcheck: 'false'}),
  html('select', {name: 'every', 'aria-label': 'How often'}, intervals.map(([value, label]) => html('option', {value}, label))),
  html('button', {class: 'primary'}, 'Warm'), html('button', {value: 'dry'}, 'Dry run'));
const refusal = html('p', {class: 'error', role: 'alert', hidden: ''}), jobs = html('div', {id: 'jobs'}), standing = html('div', {id: 'standing'});
$('#warms').append(
  html('section', {class: 'card'}, html('h2', {}, 'Put a site on every AP'), form,
    quiet('All that it leads to on its own hosts is fetched once, pinned on every AP, and kept there.'), refusal, jobs),
  standing);

function headline(job) {
  const figures = `${number(job.warmed)} of ${count(job.urls, 'URL')}, ${bytes(job.bytes + (job.arriving_bytes ?? 0))}`;
  if (!job.finished) return `Under way: ${figures} so far.`;
  if (job.room) return `Would warm ${figures}. There is room for ${bytes(job.room.bytes)} on ${job.room.ap}.`;
  return `Warmed ${figures}; ${bytes(job.uplink_bytes)} crossed the uplink.${job.missed_aps ? ` Not reached: ${job.missed_aps.join(', ')}.` : ''}`;
}

const more = (total, shown) => total > shown && quiet(`and ${number(total - shown)} more`);

const jobReport = job => html('div', {class: 'second'},
  html('h2', {}, url(job.source)), job.urls > 0 && html('p', {}, headline(job)),
  !job.finished && bar(job.urls, ['store', job.done]),
  job.error && html('p', {class: 'error url'}, job.error),
  job.failed.map(f => html('p', {class: 'error url'}, `${f.url}: ${f.reason}`)), job.finished && more(job.failures, job.failed.length),
  job.advice?.map(a => [
    html('p', {class: 'url'}, html('span', {class: 'state warning'}, 'Will not work offline. '), `${a.text} ${a.fix}`),
    a.examples.map(example => quiet(url(example))), more(a.count, a.examples.length),
  ]));

const standingCard = warm => html('section', {class: 'card'},
  html('div', {class: 'heading'}, html('h2', {}, url(warm.source)),
    html('button', {class: 'danger', 'data-end': warm.id}, ending === warm.id ? 'Unpin on every AP?' : 'End')),
  quiet(`${count(warm.files, 'file')}, ${bytes(warm.bytes)}, warmed at ${new Date(warm.warmed).toLocaleString()}`,
    warm.every_seconds && ` and again every ${duration(warm.every_seconds)}`),
  html('div', {class: 'scroll'}, table([
    {title: 'AP', cell: ap => [html('bdi', {}, ap.name), ap.problem && quiet(ap.problem)]},
    {title: 'Files', cell: ap => known(ap) ? `${number(ap.files)} of ${number(warm.files)}` : '–'},
    {title: 'Size', cell: ap => known(ap) ? bytes(ap.bytes) : '–', kind: 'optional'},
    {title: 'State', cell: ap => html('span', {class: `state ${tones[ap.state]}`}, ap.state)},
  ], warm.aps)));

const known = ap => ap.state === 'whole' || ap.state === 'catching up';

// showWarms asks only while its view is open, since each answer involves every AP.
export async function showWarms() {
  if (asking) return;
  asking = true;
  const warms = await call('GET', 'warms').catch(() => {}); // the page as a whole tells of a lost AP
  asking = false;
  if (!warms) return;
  show(jobs, warms.jobs.map(jobReport));
  show(standing, warms.standing.length > 0 ? warms.standing.map(standingCard) : html('section', {class: 'card'}, empty('No warm stands.')));
}

async function change(method, route, body) {
  try {
    if (await obtain('change')) await call(method, route, {body});
    refusal.hidden = true;
  } catch (error) {
    refusal.hidden = false;
    show(refusal, error.status ? error.message : 'The AP does not answer.');
  }
  showWarms();
}

form.addEventListener('submit', event => {
  event.preventDefault();
  const {url, every} = form.elements;
  change('POST', 'warms', {url: url.value, all: true, pin: true, detach: true, every_seconds: Number(every.value), dry_run: event.submitter?.value === 'dry'});
});
onClick(standing, '[data-end]', button => {
  if (ending === button.dataset.end) {
    ending = undefined;
    change('DELETE', `warms/${button.dataset.end}`);
  } else {
    ending = button.dataset.end;
    show(button, 'Unpin on every AP?');
  }
});
