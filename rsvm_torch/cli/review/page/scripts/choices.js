// The classes on offer: a button with a digit for each, or with many classes a list to search.

import { digitsOf, matching, sameClass } from "./classes.js";
import { byId, element, onClick, questionnaire, rows } from "./page.js";
import { choose, classNames, currentRow, give } from "./progress.js";

const NO_CLASS = new RegExp(`^(?:${questionnaire.no_class})$`, "i");

export const search = byId("search");
export const newClass = byId("new-class");
let offered = [];
let highlighted = 0;
let wasSearched = false; // for the row on show

// Until the next row, a key too many in an emptied box must not answer for this one.
export const isSearching = () => wasSearched;

export function onSearch() {
  wasSearched = true;
  showChoices();
}

export function clearSearch() {
  wasSearched = false;
  search.value = "";
}

export function showChoices() {
  const row = rows[currentRow()];
  const names = classNames();
  const digits = digitsOf(names, questionnaire.classes.length);
  const all = names.map((_, index) => index);
  const ranked = [...new Set([row.given, ...row.likely, ...all])].filter((index) => index >= 0);
  offered = digits ? all : matching(names, ranked, search.value);
  const buttons = offered.map((index) => {
    const button = element("button", index === row.given ? "choice given" : "choice");
    if (digits?.[index]) button.append(element("kbd", "", digits[index]), " ");
    if (!digits) button.tabIndex = -1;
    button.append(element("bdi", "", names[index]));
    onClick(button, () => choose(index));
    return button;
  });
  byId("check").classList.toggle("many", !digits);
  search.hidden = Boolean(digits);
  byId("choices").replaceChildren(...(buttons.length ? buttons : ["No class has that name."]));
  highlighted = 0;
  if (!digits) moveHighlight(0);
}

export function moveHighlight(step) {
  highlighted = Math.max(0, Math.min(highlighted + step, offered.length - 1));
  const list = byId("choices");
  for (const [position, button] of [...list.children].entries()) {
    button.classList.toggle("highlighted", position === highlighted);
  }
  list.scrollTop = (list.children[highlighted]?.offsetTop ?? 0) - list.clientHeight / 3;
}

export function chooseHighlighted() {
  choose(offered[highlighted]);
}

export function showNaming(isShown) {
  byId("naming").hidden = !isShown;
  byId("others").hidden = isShown;
  newClass.value = search.value;
  newClass.setCustomValidity("");
  if (isShown) newClass.focus({ preventScroll: true });
}

export function addClass() {
  const name = newClass.value.trim();
  const known = sameClass(classNames(), name);
  if (known >= 0) choose(known);
  else if (!NO_CLASS.test(name)) give(name);
  else {
    newClass.setCustomValidity("A table would read this name as an empty cell. Choose another.");
    newClass.reportValidity();
  }
}
