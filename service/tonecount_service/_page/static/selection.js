// Holds a table still while its text is being selected, since a redraw would lose the selection.

const waiting = new Map(); // each held table's latest redraw
let pressed = null;

function hasSelection(table) {
  const selection = getSelection();
  return !selection.isCollapsed && table.contains(selection.anchorNode);
}

const isHeld = (table) => table === pressed || hasSelection(table);

/** Redraws now, or when the table is let go. */
export function whenFree(table, redraw) {
  const mustWait = isHeld(table);
  table.toggleAttribute("data-held", hasSelection(table));
  if (mustWait) {
    waiting.set(table, redraw);
  } else {
    waiting.delete(table);
    redraw();
  }
}

function catchUp() {
  for (const [table, redraw] of [...waiting]) whenFree(table, redraw);
}

/** Controls leave a selection alone, and the table would then not show their effect. */
function letGo() {
  if ([...document.querySelectorAll("table")].some(hasSelection)) getSelection().removeAllRanges();
}

document.addEventListener("selectionchange", catchUp);
document.addEventListener("pointerdown", ({ target, button }) => {
  pressed = button === 0 ? target.closest("table") : null;
  if (target.closest("button, .plot")) letGo();
});
for (const type of ["pointerup", "pointercancel"]) {
  document.addEventListener(type, () => {
    pressed = null;
    catchUp();
  });
}
for (const type of ["input", "drop"]) document.addEventListener(type, letGo);
