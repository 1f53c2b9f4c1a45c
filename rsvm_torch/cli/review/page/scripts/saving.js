// The file of answers. Each save has a name of its own, so that no browser needs to rename it.

import { byId, questionnaire, rows } from "./page.js";
import { LEFT_OUT, latestAnswers, progress, SKIPPED, touchedRows, update } from "./progress.js";

const FIRST_NAME = questionnaire.file_name;

const nameOf = (number) =>
  number > 1 ? FIRST_NAME.replace(/\.json$/, `-${number}.json`) : FIRST_NAME;

// As the file has it: a class as the table spells it, null for a row that is left out, or undefined.
export function spelling(answer, spellings = questionnaire.spellings) {
  if (answer === LEFT_OUT) return null;
  return typeof answer === "string" ? answer : spellings[answer];
}

// What the table may hold for the row by now: an earlier round's answer, or that of an earlier save.
function replaced(row, saves) {
  const earlier = [rows[row].answer, ...saves.map((answers) => answers.get(row))];
  const spelled = earlier.map((own) => spelling(own)).filter((own) => own !== undefined);
  return [...new Set([...spelled, ...(rows[row].replaces ?? [])])];
}

// An answer that was undone is taken back as a skip is, since a command may have taken it in.
function decision(answer) {
  if (answer === SKIPPED || answer === undefined) return { verified_label: "", status: "skipped" };
  if (answer === LEFT_OUT) return { verified_label: "", status: "left out" };
  return { verified_label: spelling(answer) };
}

function entries() {
  const saves = progress.saves.map(({ steps }) => latestAnswers(steps));
  const answers = latestAnswers();
  return touchedRows().flatMap((row) => {
    const answer = answers.has(row) ? answers.get(row) : rows[row].answer;
    const decided = { ...decision(answer), replaces: replaced(row, saves) };
    return [rows[row], ...rows[row].copies].map(({ key, row, label }) => ({
      key,
      row,
      label,
      ...decided,
    }));
  });
}

export const canSave = () => touchedRows().length > 0;

// The page cannot know whether the browser has kept the file. If not, every command fails.
export function isDownloaded() {
  return JSON.stringify(progress.saves.at(-1)?.steps) === JSON.stringify(progress.steps);
}

// By the id of its element, each command that takes in answers, as it stands for the first save.
const COMMANDS = Object.fromEntries(
  ["command", "export", "fit"].map((name) => [name, byId(name).textContent]),
);

export function showCommands() {
  for (const [name, first] of Object.entries(COMMANDS)) {
    const withLast = first.replaceAll(FIRST_NAME, () => nameOf(progress.saves.length));
    byId(name).textContent = canSave() ? withLast : (byId(name).dataset.withoutAnswers ?? first);
  }
  byId("unsaved").hidden = !progress.saves.length || isDownloaded();
}

export function save() {
  if (!canSave()) return;
  const time = Math.max(Date.now(), (progress.saves.at(-1)?.time ?? 0) + 1);
  const file = {
    ...questionnaire.file,
    page: questionnaire.id,
    saved_at: time,
    answers: entries(),
  };
  const link = document.createElement("a");
  link.href = URL.createObjectURL(
    new Blob([JSON.stringify(file, null, 1)], { type: "application/json" }),
  );
  link.download = nameOf(progress.saves.length + 1);
  link.click();
  update({ saves: [...progress.saves, { steps: progress.steps, time }] });
}
