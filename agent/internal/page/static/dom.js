// Everything on the page is built here, from text nodes and attributes. Nothing
// is ever parsed as markup, so a hostile URL or name stays text.

export const $ = selector => document.querySelector(selector);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false && value !== undefined) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = children => children.flat(Infinity).filter(child => child !== false && child !== undefined && child !== null);

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

// show changes only what differs, so that focus, a selection, a scroll position
// and a tap under way all outlive a refresh.
export function show(parent, ...children) {
  mergeChildren(parent, html('div', {}, children));
}

function mergeChildren(old, next) {
  const wanted = [...next.childNodes];
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
  wanted.forEach((node, i) => {
    const there = old.childNodes[i];
    if (!there) old.append(node);
    else if (there.isEqualNode(node)) return;
    else if (there.nodeName !== node.nodeName || node.nodeType !== Node.ELEMENT_NODE) there.replaceWith(node);
    else {
      for (const name of there.getAttributeNames()) if (!node.hasAttribute(name)) there.removeAttribute(name);
      for (const {name, value} of node.attributes) there.setAttribute(name, value);
      mergeChildren(there, node);
    }
  });
}

// onClick serves elements that come and go.
export function onClick(parent, selector, act) {
  parent.addEventListener('click', event => {
    const target = event.target.closest(selector);
    if (target) act(target);
  });
}

export const quiet = (...text) => html('p', {class: 'quiet'}, text);
export const empty = text => html('p', {class: 'empty'}, text);
export const tag = text => html('span', {class: 'tag'}, text);
export const key = (tone, text) => html('span', {class: `key ${tone}`}, text);

// facts takes pairs of a label and a value, and perhaps a class.
export const facts = (...pairs) => html('dl', {class: 'facts'},
  pairs.filter(Boolean).map(([label, value, kind]) => html('div', {class: kind}, html('dt', {}, label), html('dd', {}, value))));

// bar takes pairs of a tone and an amount.
export function bar(whole, ...parts) {
  let x = 0;
  return svg('svg', {class: 'bar', 'aria-hidden': true}, parts.map(([tone, amount]) => {
    const width = whole ? 100 * amount / whole : 0;
    x += width;
    return svg('rect', {class: tone, x: `${x - width}%`, width: `${width}%`, height: '100%'});
  }));
}

// A column has a title, a cell function, and perhaps a kind (its class), a head
// in place of its title, and an order (its aria-sort).
export const table = (columns, rows, attributesOf = () => ({})) => html('table', {},
  html('thead', {}, html('tr', {}, columns.map(c => html('th', {class: c.kind, 'aria-sort': c.order}, c.head ?? c.title)))),
  html('tbody', {}, rows.map(row => html('tr', attributesOf(row), columns.map(c => html('td', {class: c.kind, 'data-label': c.title}, c.cell(row)))))));
