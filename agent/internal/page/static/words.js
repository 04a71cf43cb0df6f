// Figures as the meshcache command writes them.

export const number = n => n.toLocaleString('en');
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? '' : 's'}`;
export const share = (part, whole) => whole ? `${Math.round(100 * part / whole)}%` : '–';
export const fineShare = (part, whole) => part > 0 && part < .0995 * whole ? `${(100 * part / whole).toFixed(1)}%` : share(part, whole);
export const list = names => names.length > 4 ? `${names.slice(0, 3).join(', ')} and ${names.length - 3} more` : new Intl.ListFormat('en').format(names);

export function bytes(n) {
  if (n < 0) return 'unknown';
  if (n < 1000) return `${Math.round(n)}\u00a0B`;
  let unit = 0;
  for (n /= 1024; n >= 999.5; n /= 1024) unit++;
  return `${n.toFixed(n < 9.995 ? 2 : n < 99.95 ? 1 : 0)}\u00a0${'KMGTPE'[unit]}iB`;
}

export function rate(bitsPerSecond) {
  const [scale, unit] = [[1e9, 'Gbit/s'], [1e6, 'Mbit/s'], [1e3, 'kbit/s']].find(([scale]) => bitsPerSecond >= scale) ?? [1, 'bit/s'];
  return `${Number((bitsPerSecond / scale).toPrecision(3))} ${unit}`;
}

export function duration(seconds) {
  const [scale, unit] = [[86400, 'days'], [3600, 'h'], [60, 'min']].find(([scale]) => seconds >= 2 * scale) ?? [1, 's'];
  return `${Math.floor(seconds / scale)} ${unit}`;
}

// Where visitors' bytes come from: the tone, the API's field, and a label.
export const sources = [['store', 'from_store', 'This AP'], ['neighbours', 'from_neighbours', 'Neighbours'], ['origin', 'from_origin', 'Origin']];
export const sent = b => b.from_store + b.from_neighbours + b.from_origin;
export const cachedShare = b => share(b.from_store + b.from_neighbours, sent(b));
export const requests = r => r.hit + r.peer + r.miss + r.pass + r.error;
