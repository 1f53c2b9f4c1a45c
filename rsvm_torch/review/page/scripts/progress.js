// What has been answered and saved. It survives a reload, and is shared with other tabs.

import { byId, nQuestions, questionnaire, rows } from "./page.js";

// An answer is one of these, the index of a class, or the name of a new class.
export const LEFT_OUT = -1;
export const SKIPPED = null;

const STORAGE_KEY = `rsvm-review-${questionnaire.id}`;
const listeners = [];

// Each step is [row, answer], and a row's last step counts. Each save is the steps that it held.
export const progress = storedProgress();
let changed = null; // the row whose answer is being changed

function storedProgress() {
  try {
    const { steps, saves } = JSON.parse(localStorage.getItem(STORAGE_KEY));
    return { steps: steps.filter(([row]) => row in rows), saves: [...saves] };
  } catch {
    return { steps: [], saves: [] };
  }
}

export function update(changes = {}) {
  Object.assign(progress, changes);
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify(progress));
  } catch {
    byId("no-storage").hidden = false;
  }
  for (const listener of listeners) listener();
}

export function onUpdate(listener) {
  listeners.push(listener);
}

window.addEventListener("storage", (event) => {
  if (event.key !== STORAGE_KEY) return;
  Object.assign(progress, storedProgress());
  for (const listener of listeners) listener();
});

// By row, the answers of this round.
export const latestAnswers = (steps = progress.steps) => new Map(steps);

export const answerOf = (row) => latestAnswers().get(row) ?? rows[row].answer;

export const isChanging = () => changed !== null;

// The row on show, or -1.
export function currentRow() {
  const answers = latestAnswers();
  return changed ?? rows.slice(0, nQuestions).findIndex((_, row) => !answers.has(row));
}

// The table's classes, and then the new ones that are in use.
export function classNames() {
  const added = progress.steps.map(([, answer]) => answer).filter((own) => typeof own === "string");
  return [...questionnaire.classes, ...new Set(added)];
}

export function answerName(answer) {
  if (answer === LEFT_OUT) return "left out";
  if (answer === SKIPPED) return "skipped";
  return typeof answer === "string" ? answer : questionnaire.classes[answer];
}

export function give(answer) {
  const row = currentRow();
  if (row < 0) return;
  changed = null;
  update({ steps: [...progress.steps, [row, answer]] });
}

export function choose(index) {
  if (index >= 0) give(index < questionnaire.classes.length ? index : classNames()[index]);
}

export function change(row) {
  changed = row;
  update();
}

// An answer that is being changed stays as it was.
export function skip() {
  if (isChanging()) change(null);
  else give(SKIPPED);
}

export function undo() {
  if (isChanging()) change(null);
  else update({ steps: progress.steps.slice(0, -1) });
}

export function revisitSkipped() {
  update({ steps: progress.steps.filter(([, answer]) => answer !== SKIPPED) });
}
