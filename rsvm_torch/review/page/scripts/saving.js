// The file of answers. Each save has a name of its own, so that no browser needs to rename it.

import { byId, questionnaire, rows } from "./page.js";
import { LEFT_OUT, latestAnswers, progress, SKIPPED, update } from "./progress.js";

const FIRST_NAME = questionnaire.file_name;
const FIRST_COMMAND = byId("command").textContent;

const nameOf = (number) =>
  number > 1 ? FIRST_NAME.replace(/\.json$/, `-${number}.json`) : FIRST_NAME;

// As the file has it: a class as the table spells it, or null for a row that is left out.
function spelling(answer) {
  if (answer === LEFT_OUT) return null;
  return typeof answer === "string" ? answer : questionnaire.spellings[answer];
}

// What the table may hold for the row by now: an earlier round's answer, or that of an earlier save.
function replaced(row, saves) {
  const earlier = [rows[row].answer, ...saves.map((answers) => answers.get(row))];
  return [...new Set(earlier.filter((own) => own !== undefined && own !== SKIPPED).map(spelling))];
}

function decision(answer) {
  if (answer === SKIPPED) return { verified_label: "", status: "skipped" };
  if (answer === LEFT_OUT) return { verified_label: "", status: "left out" };
  return { verified_label: spelling(answer) };
}

function entries() {
  const saves = progress.saves.map((steps) => latestAnswers(steps));
  return [...latestAnswers()].flatMap(([row, answer]) => {
    const decided = { ...decision(answer), replaces: replaced(row, saves) };
    return [rows[row], ...rows[row].copies].map(({ key, row, label }) => ({
      key,
      row,
      label,
      ...decided,
    }));
  });
}

export function isSaved() {
  return JSON.stringify(progress.saves.at(-1)) === JSON.stringify(progress.steps);
}

// The command that takes in the last save.
export function command() {
  return FIRST_COMMAND.replaceAll(FIRST_NAME, () => nameOf(progress.saves.length));
}

export function save() {
  if (!progress.steps.length) return;
  const file = {
    ...questionnaire.file,
    page: questionnaire.id,
    saved_at: Date.now(),
    answers: entries(),
  };
  const link = document.createElement("a");
  link.href = URL.createObjectURL(
    new Blob([JSON.stringify(file, null, 1)], { type: "application/json" }),
  );
  link.download = nameOf(progress.saves.length + 1);
  link.click();
  update({ saves: [...progress.saves, progress.steps] });
}
