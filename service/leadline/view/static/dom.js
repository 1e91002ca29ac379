// Writing to the document. All text is set as textContent, so none is ever read as markup.

export const byId = (id) => document.getElementById(id);

/** Leaves unchanged text alone, so that it can be selected and a screen reader does not repeat it. */
export function write(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

/** Gives `parent` one child of `tag` for each item. Children are reused, so a click outlasts an update. */
export function fill(parent, tag, items, update) {
  while (parent.children.length > items.length) parent.lastChild.remove();
  items.forEach((item, n) => update(parent.children[n] ?? parent.appendChild(document.createElement(tag)), item));
}

/** Each of `cells` is [className, text]. */
export function fillRow(row, cells, tag = "td") {
  fill(row, tag, cells, (cell, [className, text]) => {
    cell.className = className;
    write(cell, text);
  });
}
