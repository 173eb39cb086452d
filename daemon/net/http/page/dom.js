// Access to the document. Text enters it only as textContent, so a stream's name is never markup.

/** @template {HTMLElement} T @param {string} id @param {new () => T} type @returns {T} */
export function find(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no #${id}`);
  return found;
}

/**
 * Leaves unchanged text alone, which keeps a selection.
 * @param {Element} element
 * @param {string} text
 */
export function fill(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** @param {string} id @param {string} text */
export function write(id, text) {
  fill(find(id, HTMLElement), text);
}

/** @param {string} id @param {boolean} visible */
export function show(id, visible) {
  find(id, HTMLElement).hidden = !visible;
}

/** @param {string} tag @param {string} [text] */
export function make(tag, text = '') {
  return Object.assign(document.createElement(tag), {textContent: text});
}

/**
 * Lasts as long as the tab is hidden, if that is longer.
 * @param {number} seconds
 */
export async function pause(seconds) {
  await new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
  await new Promise(requestAnimationFrame);
}
