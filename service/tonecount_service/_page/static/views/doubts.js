// How an unsure count or tone is marked.

const SURE = 0.9;

/** Of a result or a tone. One with no confidence, as by a named criterion, is not marked. */
export const isUnsure = ({ confidence }) => typeof confidence === "number" && confidence < SURE;

/** Rounded down, so that nothing unsure reads 90%, and nothing reads 100%. */
export const percent = (chance) => `${Math.min(99, Math.floor(100 * chance))}%`;
