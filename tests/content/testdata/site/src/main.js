import logo from './logo.png';

document.cookie = 'visitor=1; path=/'; // as a site's statistics would
document.body.append(Object.assign(new Image(), {src: logo}));

// check resolves to what a visitor would see, once all of it has loaded.
window.check = async () => {
  await Promise.all([...document.images].map(image => image.decode()));
  const fonts = await document.fonts.load('16px Inter');
  const seen = [document.title, document.querySelector('p')?.textContent, `${fonts.length} font`];
  const video = document.querySelector('video');
  if (video) seen.push(await (await import('./player.js')).watch(video));
  return seen.filter(Boolean).join(', ');
};
