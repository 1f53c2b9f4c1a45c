// The keyboard. A key that is not ours does what it does elsewhere.

import {
  addClass,
  chooseHighlighted,
  isSearching,
  moveHighlight,
  newClass,
  search,
  showNaming,
} from "./choices.js";
import { digitsOf } from "./classes.js";
import { byId, questionnaire, rows } from "./page.js";
import { change, choose, classNames, currentRow, give, LEFT_OUT, skip, undo } from "./progress.js";
import { save } from "./saving.js";

const COMPOSING = 229; // the code of a key that an input method has used; Safari shows it in no other way
const REPEATING = ["ArrowDown", "ArrowUp", "PageDown", "PageUp"];
const PAGE = 0.85; // of the content's height

// The class of a row that was left out may be no other row's.
export function confirmLabel() {
  const row = rows[currentRow()];
  if (row?.given >= 0) choose(row.given);
  else if (row?.label) give(row.label);
}

// On a layout with no Latin letters, a shortcut goes by the key's place.
function letterOf(event) {
  const key = event.key.toLowerCase();
  return /^[a-z]$/.test(key) ? key : event.code.replace("Key", "").toLowerCase();
}

// Keys must not answer for a row that has scrolled out of sight.
function isInView() {
  const { top, bottom } = byId("check").getBoundingClientRect();
  return bottom > 0 && top < window.innerHeight;
}

// A long text scrolls within its box, so that the label and the classes stay in view.
function paging(direction) {
  const content = byId("content");
  if (content.scrollHeight <= content.clientHeight) return null;
  return () => content.scrollBy(0, direction * PAGE * content.clientHeight);
}

function digitAction(event, digits) {
  if (event.key === "+") return () => showNaming(true);
  const digit = /^Digit(\d)$/.exec(event.code)?.[1] ?? event.key; // some layouts need Shift for digits
  return digits.includes(digit) ? () => choose(digits.indexOf(digit)) : null;
}

function actionFor(event) {
  const isNaming = event.target === newClass;
  const isTyping = isNaming || isSearching();
  if (event.altKey) return null;
  if (event.ctrlKey || event.metaKey) {
    return event.shiftKey ? null : { s: save, z: isTyping ? null : undo }[letterOf(event)];
  }
  if (isNaming) return { Enter: addClass, Escape: () => change(null) }[event.key];
  if (!isInView()) return null;
  const digits = digitsOf(classNames(), questionnaire.classes.length);
  if (event.key.length === 1 || event.key === "Dead") {
    if (digits) return currentRow() < 0 ? null : digitAction(event, digits);
    if (event.key !== " ") search.focus({ preventScroll: true });
    return null;
  }
  if (event.shiftKey || (event.key === "Enter" && event.target.closest("button, a, summary")))
    return null;
  if (currentRow() < 0) return event.key === "ArrowLeft" ? undo : null;
  return {
    ...(isTyping ? {} : { ArrowLeft: undo, ArrowRight: skip, Delete: () => give(LEFT_OUT) }),
    ...(digits ? {} : { ArrowDown: () => moveHighlight(1), ArrowUp: () => moveHighlight(-1) }),
    Enter: digits ? confirmLabel : chooseHighlighted,
    Escape: () => change(null),
    PageDown: paging(1),
    PageUp: paging(-1),
  }[event.key];
}

export function onKey(event) {
  const action = event.isComposing || event.keyCode === COMPOSING ? null : actionFor(event);
  if (!action) return;
  event.preventDefault();
  if (!event.repeat || REPEATING.includes(event.key)) action();
}
