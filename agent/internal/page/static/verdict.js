import {$, html, quiet, show, svg} from './dom.js';
import {duration} from './words.js';

const maxHeadline = 80;

function banner(tone, headline, ...rest) {
  const mark = svg('path', {d: tone === 'good' ? 'M7.5 13.5l3.7 3.7 7.3-8' : 'M13 7v7.5m0 4.5v.1'});
  show($('#verdict'), html('div', {class: `verdict ${tone}`},
    svg('svg', {width: 26, height: 26, 'aria-hidden': true}, svg('circle', {cx: 13, cy: 13, r: 13}), mark),
    html('div', {}, html('strong', {}, headline), rest)));
}

export function showVerdict({status, venue}) {
  const all = [...status.problems, ...venue.problems];
  const serious = all.filter(p => p.severity !== 'note'), notes = all.filter(p => p.severity === 'note');
  const list = problems => html('ul', {}, problems.map(p => html('li', {}, p.text, p.fix !== '' && quiet(p.fix))));
  const [first] = serious;
  if (!first) {
    banner('good', venue.up === 1 ? 'This AP is healthy' : venue.up === 2 ? 'Both APs are healthy' : `All ${venue.up} APs are healthy`, list(notes));
  } else if (serious.length === 1 && first.text.length <= maxHeadline) {
    banner(first.severity, first.text, quiet(first.fix), list(notes));
  } else {
    banner(first.severity, serious.length === 1 ? 'One thing needs attention' : `${serious.length} things need attention`, list([...serious, ...notes]));
  }
}

export function showLostContact(seconds) {
  banner('error', 'This AP does not answer',
    quiet('Still trying.', seconds !== undefined && ` The figures below are from ${duration(seconds)} ago.`));
}
