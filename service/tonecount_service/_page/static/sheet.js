// On a phone the controls are a sheet at the foot of the screen, so that any view can stay beside them.

import { byId } from "./elements.js";

const handle = byId("sheet-handle");
handle.addEventListener("click", () => handle.setAttribute("aria-expanded", handle.getAttribute("aria-expanded") !== "true"));
