// Connects the buttons and the keyboard, and draws the first row.

import { offerListedRows, showAnswers } from "./answers.js";
import { carryOver } from "./carrying.js";
import { addClass, newClass, onSearch, search, showNaming } from "./choices.js";
import { confirmLabel, onKey } from "./keys.js";
import { byId, onClick } from "./page.js";
import { give, LEFT_OUT, onUpdate, revisitSkipped, skip, undo } from "./progress.js";
import { showQuestion } from "./question.js";
import { save } from "./saving.js";

const BUTTONS = {
  confirm: confirmLabel,
  "leave-out": () => give(LEFT_OUT),
  "add-class": () => showNaming(true),
  add: addClass,
  cancel: showQuestion,
  revisit: revisitSkipped,
  save,
};
for (const [name, action] of Object.entries(BUTTONS)) onClick(byId(name), action);
// These give no answer, and so may be clicked in quick succession.
byId("undo").addEventListener("click", undo);
byId("skip").addEventListener("click", skip);
search.addEventListener("input", onSearch);
newClass.addEventListener("input", () => newClass.setCustomValidity(""));
document.addEventListener("keydown", onKey);

onUpdate(showQuestion);
onUpdate(showAnswers);
byId("check").hidden = false;
offerListedRows();
carryOver();
