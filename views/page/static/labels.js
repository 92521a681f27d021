// Placing labels on the grid where they cover least. All lengths are in pixels.
"use strict";

const LABEL_FONT_SIZE = 12;
const LETTER_WIDTH = 7.2;
const LABEL_DIRECTIONS = 12;
/** What counts against a spot: what it covers, leaving the drawing, and each step further from its mark. */
const LABEL_PENALTY = { line: 0.7, dcline: 0.3, bus: 6, label: 40, outside: 200, further: 3 };
const FURTHER_AWAY = 9;

/**
 * The centre of each label as [x, y], or null if it is left out for lack of room. Earlier labels choose first.
 * A label is {text, at, reach, isMinor}, where `reach` is the radius of the mark that it belongs to.
 * An obstacle is {at, radius, penalty}.
 */
function placeLabels(labels, obstacles, width, height) {
  const boxes = obstacles.map(({ at, radius, penalty }) => ({ at, half: [radius, radius], penalty }));
  return labels.map((label) => {
    const half = halfSize(label);
    const range = 2 * half[0] + label.reach + 3 * FURTHER_AWAY;
    const near = boxes.filter((box) => overlap(box, { at: label.at, half: [range, range] }));
    let best = { penalty: Infinity };
    for (const further of [0, 1, 2]) {
      for (let turn = 0; turn < LABEL_DIRECTIONS; turn++) {
        const angle = (2 * Math.PI * turn) / LABEL_DIRECTIONS;
        const gap = label.reach + 3 + further * FURTHER_AWAY;
        const at = [Math.cos(angle), Math.sin(angle)].map((part, axis) => label.at[axis] + part * (half[axis] + gap));
        const isOutside = at[0] < half[0] || at[0] > width - half[0] || at[1] < half[1] || at[1] > height - half[1];
        let penalty = further * LABEL_PENALTY.further + isOutside * LABEL_PENALTY.outside;
        for (const box of near) if (overlap(box, { at, half })) penalty += box.penalty;
        if (penalty < best.penalty) best = { at, penalty };
      }
    }
    if (best.penalty >= (label.isMinor ? 2 * LABEL_PENALTY.bus : LABEL_PENALTY.label)) return null;
    boxes.push({ at: best.at, half, penalty: LABEL_PENALTY.label });
    return best.at;
  });
}

function halfSize(label) {
  return [(LETTER_WIDTH * label.text.length) / 2, LABEL_FONT_SIZE / 2 + 1];
}

/** A label that had to move away could be taken for a neighbour's. This line leads to it; null if it is close. */
function leaderLine(label, centre) {
  const away = centre.map((end, axis) => end - label.at[axis]);
  const length = Math.hypot(...away);
  const toBox = length * Math.max(...halfSize(label).map((half, axis) => 1 - half / Math.abs(away[axis])));
  if (toBox - label.reach < FURTHER_AWAY) return null; // a short stroke would read as a minus sign
  return [label.reach, toBox].map((distance) =>
    label.at.map((start, axis) => start + (away[axis] * distance) / length),
  );
}

function overlap(one, other) {
  return [0, 1].every((axis) => Math.abs(one.at[axis] - other.at[axis]) < one.half[axis] + other.half[axis]);
}
