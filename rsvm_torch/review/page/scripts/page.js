// The report's data, and its elements. Users' text enters the page only through textContent.

export const byId = (name) => document.getElementById(name);
export const questionnaire = JSON.parse(byId("questions").textContent);

// This round's questions, and then the rows of earlier rounds. Elsewhere, a row is an index into this.
export const rows = [...questionnaire.questions, ...questionnaire.earlier];
export const nQuestions = questionnaire.questions.length;

export function element(tag, className, text = "") {
  const made = document.createElement(tag);
  made.className = className;
  made.textContent = text;
  return made;
}

export function picture(url) {
  return Object.assign(element("img", ""), { src: url, alt: "The row's picture" });
}

// The second click of a double click would act on a row that nobody has seen.
export function onClick(target, action) {
  target.addEventListener("click", (event) => {
    if (event.detail < 2) action();
  });
}
