// Draws the row that is asked about, and how far the round has come.

import { labelOf } from "./answers.js";
import { clearSearch, search, showChoices, showNaming } from "./choices.js";
import { byId, element, nQuestions, picture, rows } from "./page.js";
import {
  answerName,
  answerOf,
  currentRow,
  isChanging,
  latestAnswers,
  progress,
  SKIPPED,
} from "./progress.js";
import { canSave, isDownloaded, showCommands } from "./saving.js";

let drawn = null; // the row whose content is on show

export function showQuestion() {
  const index = currentRow();
  byId("question").hidden = index < 0;
  byId("finished").hidden = index >= 0;
  showProgress();
  clearSearch();
  showNaming(false);
  if (index >= 0) {
    if (index !== drawn) showContent(rows[index]);
    showLabel(index);
    showChoices();
  }
  drawn = index;
  (search.hidden || index < 0 ? byId("check") : search).focus({ preventScroll: true });
}

function showProgress() {
  const answers = [...latestAnswers()].filter(([index]) => index < nQuestions);
  const nSkipped = answers.filter(([, answer]) => answer === SKIPPED).length;
  const nAnswered = answers.length - nSkipped;
  const nChanged = latestAnswers().size - answers.length;
  const parts = [`${nAnswered} of ${nQuestions} answered`];
  if (nSkipped) parts.push(`${nSkipped} skipped`);
  if (nChanged) parts.push(`${nChanged} more`);
  if (isDownloaded()) parts.push("download requested");
  byId("status").textContent = parts.join(", ");
  byId("progress").value = nQuestions ? nAnswered / nQuestions : 1;
  byId("undo").disabled = !progress.steps.length;
  byId("skip").disabled = currentRow() < 0;
  byId("skip-text").textContent = isChanging() ? "Leave it as it is" : "Skip";
  byId("save").disabled = !canSave();
  byId("revisit").hidden = !nSkipped;
  showCommands();

  const last = progress.steps.at(-1);
  byId("last").textContent = last ? `Row ${rows[last[0]].row}: ${answerName(last[1])}` : "";
}

function showContent(row) {
  const parts = row.cells.map((cell) => {
    const value = element("span", "value", cell.text);
    value.dir = "auto";
    const part = element("div", cell.is_prose ? "prose" : "cell");
    part.append(element("span", "key", cell.name), " ", value);
    return part;
  });
  if (row.pictures.length) {
    parts.unshift(element("div", "pictures"));
    parts[0].append(...row.pictures.map(picture));
    parts[0].addEventListener("click", () => parts[0].classList.toggle("whole"));
  }
  if (row.n_more) parts.push(element("div", "key", `Columns not shown: ${row.n_more}`));
  if (row.copies.length) parts.push(listOfCopies(row));
  byId("content").replaceChildren(...parts);
  byId("content").scrollTop = 0;
}

function listOfCopies(row) {
  const list = element("details", "key");
  const names = row.copies.map((own) => element("div", "", own.name));
  list.append(element("summary", "", "Its copies"), ...names);
  return list;
}

function showLabel(index) {
  const row = rows[index];
  const nCopies = row.copies.length;
  const answer = isChanging() ? answerOf(index) : undefined;
  byId("row").textContent = row.row;
  byId("copies").textContent = nCopies
    ? `, whose ${nCopies > 1 ? `${nCopies} copies get` : "copy gets"} your answer too,`
    : "";
  byId("given").textContent = labelOf(row);
  byId("changing").textContent = answer === undefined ? "" : `Your answer: ${answerName(answer)}`;
  byId("confirm").disabled = row.given < 0 && !row.label;
}
