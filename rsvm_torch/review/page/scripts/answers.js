// The list of all answers, the latest first. Any of them can be picked, and given again.

import { byId, element, nQuestions, onClick, picture, rows } from "./page.js";
import { answerName, change, latestAnswers, progress } from "./progress.js";

const EXCERPT = 200; // characters
const items = new Map(); // by row; their pictures are decoded once

export function labelOf(row) {
  return row.given >= 0 ? answerName(row.given) : row.label || "(no label)";
}

function listItem(index) {
  const row = rows[index];
  const item = element("button", "answer");
  const excerpt = row.cells.map((cell) => cell.text).join(" · ");
  item.append(
    element("span", "key", index < nQuestions ? `Row ${row.row}` : `Row ${row.row}, earlier`),
    ...row.pictures.slice(0, 1).map(picture),
    element("bdi", "excerpt", excerpt.slice(0, EXCERPT)),
    element("bdi", "outcome"),
  );
  onClick(item, () => {
    change(index);
    byId("check").scrollIntoView();
  });
  return item;
}

export function showAnswers() {
  const answers = latestAnswers();
  const earlier = [...rows.keys()].slice(nQuestions);
  const listed = [...new Set([...progress.steps.map(([index]) => index).reverse(), ...earlier])];
  for (const index of listed) {
    if (!items.has(index)) items.set(index, listItem(index));
    const row = rows[index];
    const answer = answers.has(index) ? answers.get(index) : row.answer;
    const isConfirmed = row.given >= 0 && answer === row.given;
    const outcome = items.get(index).lastChild;
    outcome.textContent = isConfirmed
      ? `${labelOf(row)} ✓`
      : `${labelOf(row)} → ${answerName(answer)}`;
    outcome.classList.toggle("corrected", !isConfirmed);
  }
  byId("answers").hidden = !listed.length;
  byId("answer-list").replaceChildren(...listed.map((index) => items.get(index)));
}
