import {call} from './api.js';
import {$, onClick} from './dom.js';

const dialog = $('#login'), form = dialog.querySelector('form'), button = $('#session');
let session;

function adopt(next) {
  session = next;
  button.hidden = !session.token_set || !session.read;
  button.textContent = session.change ? 'Log out' : 'Log in';
  return session;
}

// obtain resolves to whether the browser has a right, 'read' or 'change', after
// asking for the token if need be.
export async function obtain(right) {
  if (adopt(await call('GET', 'session'))[right]) return true;
  $('#login-help').textContent = session.token_set
    ? 'Enter the admin_token from this AP’s config.'
    : 'This AP has no admin_token. Set that option in its config and reload it, or use the meshcache command on the AP.';
  $('#login-error').textContent = '';
  form.elements.token.hidden = $('#login-submit').hidden = !session.token_set;
  dialog.querySelector('[data-close]').hidden = !session.read;
  if (!dialog.open) dialog.showModal();
  await new Promise(closed => dialog.addEventListener('close', closed, {once: true}));
  form.reset();
  return session[right];
}

form.addEventListener('submit', async event => {
  event.preventDefault();
  try {
    adopt(await call('POST', 'session', {body: {token: form.elements.token.value}}));
    dialog.close();
  } catch (error) {
    $('#login-error').textContent = error.status ? error.message : 'The AP does not answer.';
    form.elements.token.select();
  }
});
onClick(dialog, '[data-close]', () => dialog.close());

button.addEventListener('click', async () => {
  if (!session.change) return obtain('change');
  await call('DELETE', 'session');
  location.reload(); // so that no figure stays on the screen
});
