// What has been answered and saved. It survives a reload, and is shared with other tabs.

import { byId, EXCERPT, nOwnRows, nQuestions, questionnaire, rows } from "./page.js";

// An answer is one of these, the index of a class, or the name of a new class.
export const LEFT_OUT = -1;
export const SKIPPED = null;

export const STORAGE_PREFIX = "rsvm-round-";
const STORAGE_KEY = STORAGE_PREFIX + questionnaire.id;
const listeners = [];

// Each step is [row, answer], and a row's last step counts. Each save is the steps that it held, and
// its time. The rest is for carrying answers from one round's page to the next.
export const progress = { steps: [], saves: [], carriedRows: [], series: questionnaire.series };
let changed = null; // the row whose answer is being changed
restore();

export function stored(key) {
  try {
    return JSON.parse(localStorage.getItem(key));
  } catch {
    return null;
  }
}

function restore() {
  Object.assign(progress, stored(STORAGE_KEY), { series: questionnaire.series });
  rows.splice(nOwnRows, Infinity, ...progress.carriedRows);
}

export function update(changes = {}) {
  Object.assign(progress, changes);
  rows.splice(nOwnRows, Infinity, ...progress.carriedRows);
  progress.spellings = questionnaire.spellings;
  progress.answeredRows = Object.fromEntries(touchedRows().map((row) => [row, brief(rows[row])]));
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify(progress));
  } catch {
    byId("no-storage").hidden = false;
  }
  for (const listener of listeners) listener();
}

// Those that have an answer of this round, or had one in some save.
export function touchedRows() {
  const steps = [progress, ...progress.saves].flatMap((own) => own.steps);
  return [...new Set(steps.map(([row]) => row))];
}

// Enough of a row for another page to show it, and to save its answer.
function brief({ key, row, label, copies, cells, answer }) {
  const excerpts = cells
    .slice(0, 3)
    .map((cell) => ({ ...cell, text: cell.text.slice(0, EXCERPT) }));
  return { key, row, label, copies, cells: excerpts, answer };
}

export function onUpdate(listener) {
  listeners.push(listener);
}

window.addEventListener("storage", (event) => {
  if (event.key !== STORAGE_KEY) return;
  restore();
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
