// Ties the page together: the URL's fragment says what is shown, and a refusal asks for a token.
import {Refusal, hasToken, refusedWith, setToken} from './api.js';
import {find, show, write} from './dom.js';
import {followList, markChosen} from './list.js';
import {followStream, keepReadings, showState} from './stream.js';

const login = find('login', HTMLDialogElement);
const token = find('token', HTMLInputElement);
const stateChoice = find('state', HTMLSelectElement);
let stream = '';
let asked = false;

/** @param {string} reason */
function askForToken(reason) {
  asked = true;
  write('login-reason', reason);
  if (!login.open) login.showModal();
}

/** @param {unknown} error or null */
function report(error) {
  const trouble = error instanceof Refusal ? error.message : 'No answer from the daemon. Trying again…';
  write('connection', error ? trouble : 'Connected');
  find('connection', HTMLElement).classList.toggle('lost', Boolean(error));
  show('change-token', hasToken() || refusedWith(error, 401) || refusedWith(error, 403));
  if (refusedWith(error, 401) && !asked) {
    askForToken(hasToken() ? 'The daemon does not know that token.' : 'This daemon needs a token.');
  }
}

function navigate() {
  const wanted = new URLSearchParams(location.hash.slice(1));
  const name = wanted.get('stream') || '';
  const changed = name !== stream;
  stream = name;
  document.title = name ? `${name} · qest` : 'qest';
  document.body.classList.toggle('chosen', name !== '');
  show('welcome', name === '');
  show('stream', name !== '');
  markChosen(name);
  if (changed) followStream(name);
  // The list can be long, so the keyboard goes on from the stream that it chose.
  if (changed && name) find('name', HTMLElement).focus();
  showState(Math.max(parseInt(wanted.get('state') || '', 10) || 1, 1));
}

stateChoice.addEventListener('change', () => {
  location.replace(`#${new URLSearchParams({stream, state: stateChoice.value})}`);
});
find('length', HTMLElement).addEventListener('change', () => keepReadings(stream));
find('change-token', HTMLElement).addEventListener('click', () => askForToken('Enter a token for this daemon.'));
find('login-form', HTMLElement).addEventListener('submit', (event) => {
  event.preventDefault();
  setToken(token.value.trim());
  token.value = '';
  asked = false;
  login.close();
  followList(report);
  followStream(stream);
});
addEventListener('hashchange', navigate);

navigate();
followList(report);
