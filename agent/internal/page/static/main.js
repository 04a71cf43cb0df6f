import {call} from './api.js';
import {$, html, show} from './dom.js';
import {showForwarder} from './ndn.js';
import {listObjects, showMemory} from './objects.js';
import {showOverview} from './overview.js';
import {obtain} from './session.js';
import {showLostContact, showVerdict} from './verdict.js';
import {showWarms} from './warms.js';
import {duration} from './words.js';

const interval = 2000, patience = 8000;
let latest, heardAt;

const view = () => ['objects', 'warming', 'ndn'].find(name => location.hash === `#${name}`) ?? 'overview';

function render() {
  if (!latest) return;
  const {status} = latest;
  $('main').hidden = $('#tabs').hidden = false;
  $('#tabs [href="#ndn"]').hidden = !status.ndn;
  for (const tab of $('#tabs').children) tab.ariaCurrent = tab.hash === `#${view()}` ? 'page' : null;
  for (const section of document.querySelectorAll('.view')) section.hidden = section.dataset.view !== view();
  document.title = `${status.name} · meshcache`;
  show($('#name'), status.name);
  show($('#footer'), `meshcache ${status.version} · up ${duration(status.uptime_seconds)} · `,
    html('a', {href: 'api/v1/status'}, 'JSON'), ' · ', html('a', {href: 'metrics'}, 'Metrics'));
  ({overview: showOverview, objects: showMemory, warming: showWarms, ndn: showForwarder})[view()](latest);
}

function enter() {
  render();
  if (latest && view() === 'objects') listObjects();
}

async function refresh() {
  const signal = AbortSignal.timeout(patience), first = !latest;
  const [status, venue, history, event] = await Promise.all(['status', 'venue', 'history', 'event'].map(route => call('GET', route, {signal})));
  latest = {status, venue, history, event};
  heardAt = Date.now();
  showVerdict(latest);
  if (first) enter();
  else render();
}

function forget() {
  latest = undefined;
  $('main').hidden = $('#tabs').hidden = true;
  for (const part of ['#name', '#verdict', '#footer']) show($(part));
}

addEventListener('hashchange', enter);
addEventListener('resize', render);

for (let admitted = false; ;) {
  try {
    admitted ||= await obtain('read');
    if (!admitted) continue;
    if (!document.hidden || !latest) await refresh();
    document.body.classList.remove('stale');
  } catch (error) {
    admitted = false; // the agent may have restarted, which ends every session
    if (error.status === 401 || error.status === 403) {
      forget();
    } else {
      document.body.classList.add('stale');
      showLostContact(latest && (Date.now() - heardAt) / 1000);
    }
  }
  await new Promise(wake => setTimeout(wake, interval));
}
