// Which tones share a source, and the colours that show it.

const COLOURS = 4;

/** A colour's name for each family of several tones. Other tones keep the accent. */
export function familyColours(tones) {
  const related = new Set(tones.map(({ family }) => family).filter((each, at, all) => all.indexOf(each) < at));
  return new Map([...related].sort((a, b) => a - b).map((family, rank) => [family, `family-${rank % COLOURS}`]));
}

export const harmonicText = ({ harmonic }) => (harmonic === -1 ? "image" : `×${harmonic}`.replace("-", "−"));
