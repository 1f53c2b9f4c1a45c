// The list of all answers, the latest first. Any of them can be picked, and given again.

import { byId, EXCERPT, element, onClick, picture, rows } from "./page.js";
import { answerName, change, latestAnswers, progress } from "./progress.js";

const items = new Map(); // by row; their pictures are decoded once

const isEarlier = (row) => row.answer !== undefined;

export function labelOf(row) {
  return row.given >= 0 ? answerName(row.given) : row.label || "(no label)";
}

function listItem(index) {
  const row = rows[index];
  const item = element("button", "answer");
  const excerpt = row.cells.map((cell) => cell.text).join(" · ");
  item.append(
    element("span", "key", `Row ${row.row}${isEarlier(row) ? ", earlier" : ""}`),
    ...row.pictures.slice(0, 1).map(picture),
    element("bdi", "excerpt", excerpt.slice(0, EXCERPT)),
    element("span", "outcome"),
  );
  onClick(item, () => ask(index));
  return item;
}

function ask(index) {
  change(index);
  byId("check").scrollIntoView();
}

// The buttons in the report's lists of suspect and unusual rows.
export function offerListedRows() {
  for (const button of document.querySelectorAll(".answer-row")) {
    const has = (own) => own.row === Number(button.dataset.row);
    const index = rows.findIndex((own) => [own, ...own.copies].some(has));
    button.hidden = index < 0;
    onClick(button, () => ask(index));
  }
}

export function showAnswers() {
  const answers = latestAnswers();
  const earlier = [...rows.keys()].filter((index) => isEarlier(rows[index]));
  const listed = [...new Set([...progress.steps.map(([index]) => index).reverse(), ...earlier])];
  for (const index of listed) {
    if (!items.has(index)) items.set(index, listItem(index));
    const row = rows[index];
    const answer = answers.has(index) ? answers.get(index) : row.answer;
    const isConfirmed = row.given >= 0 && answer === row.given;
    const outcome = items.get(index).lastChild;
    // Each name is isolated, or between right-to-left ones the arrow would point at the old.
    const after = isConfirmed ? [" ✓"] : [" → ", element("bdi", "", answerName(answer))];
    outcome.replaceChildren(element("bdi", "", labelOf(row)), ...after);
    outcome.classList.toggle("corrected", !isConfirmed);
  }
  byId("answers").hidden = !listed.length;
  byId("answer-list").replaceChildren(...listed.map((index) => items.get(index)));
}
