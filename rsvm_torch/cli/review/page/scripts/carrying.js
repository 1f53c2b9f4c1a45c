// A review replaces this page. Answers on the old one that it did not take in are carried over.

import { byId, nOwnRows, questionnaire, rows } from "./page.js";
import {
  LEFT_OUT,
  latestAnswers,
  progress,
  SKIPPED,
  STORAGE_PREFIX,
  stored,
  update,
} from "./progress.js";
import { spelling } from "./saving.js";

// Without the mark of a question, which belongs to one round.
const unmarked = (key) => key.replace(/(?<=^[^.]*\.\d+)q/, "");

function answerFor(spelled) {
  if (spelled === undefined) return SKIPPED;
  if (spelled === null) return LEFT_OUT;
  const known = questionnaire.spellings.indexOf(spelled);
  return known >= 0 ? known : spelled;
}

// This page's own row, or else a new one. Rows that share a key are told apart by their numbers.
function rowFor(old, replaces) {
  const isAlone = /^[^.]*\.1q?(\.|$)/.test(old.key);
  const isSame = (own) =>
    unmarked(own.key) === unmarked(old.key) && (isAlone || own.row === old.row);
  const index = rows.findIndex((own) => [own, ...own.copies].some(isSame));
  if (index >= 0) return index;
  const given = questionnaire.spellings.indexOf(old.label);
  const blank = { answer: undefined, likely: [], pictures: [], n_more: 0 };
  return rows.push({ ...old, ...blank, key: unmarked(old.key), given, replaces }) - 1;
}

// What changed on that page since the save that went into this one, or since it was last carried over.
function newSteps(id, old) {
  const taken = old.saves.find(({ time }) => time === questionnaire.took[id]);
  const before = latestAnswers(old.handedOn ?? taken?.steps ?? []);
  const now = latestAnswers(old.steps);
  return Object.entries(old.answeredRows).flatMap(([number, row]) => {
    const answerIn = (answers) => (answers.has(+number) ? answers.get(+number) : row.answer);
    const [was, is] = [before, now].map((answers) => spelling(answerIn(answers), old.spellings));
    if (was === is) return [];
    const index = rowFor(row, was === undefined ? [] : [was]);
    return spelling(rows[index].answer) === is && index < nOwnRows ? [] : [[index, answerFor(is)]];
  });
}

export function carryOver() {
  const steps = [];
  const handed = [];
  for (const key of storedKeys()) {
    const old = stored(key);
    const id = key.slice(STORAGE_PREFIX.length);
    if (id === questionnaire.id || old?.series !== questionnaire.series) continue;
    steps.push(...newSteps(id, old));
    handed.push([key, { ...old, handedOn: old.steps }]);
  }
  update({ steps: [...progress.steps, ...steps], carriedRows: rows.slice(nOwnRows) });
  if (byId("no-storage").hidden) {
    for (const [key, old] of handed) localStorage.setItem(key, JSON.stringify(old));
  }
  byId("carried").hidden = !steps.length;
  byId("carried").textContent =
    `Carried over from the last page, since no review has taken them in: ${steps.length}. ` +
    "They go into your next save.";
}

function storedKeys() {
  try {
    return Object.keys(localStorage).filter((key) => key.startsWith(STORAGE_PREFIX));
  } catch {
    return [];
  }
}
