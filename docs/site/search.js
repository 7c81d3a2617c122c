// Sphinx cuts a search's excerpts from a page's source, in which formulas are still TeX and folds have labels.

document.addEventListener("DOMContentLoaded", () => {
  if (typeof Search === "undefined") return;
  const toText = Search.htmlToText;
  Search.htmlToText = (source, anchor) => {
    const page = new DOMParser().parseFromString(source, "text/html");
    page.querySelectorAll(".math").forEach((formula) => formula.replaceWith("…"));
    page.querySelectorAll("summary, .notebook-download").forEach((label) => label.remove());
    return toText(page.documentElement.outerHTML, anchor);
  };
});
