// A stick figure: a suit's segments where they are measured, and otherwise the activity's pose.

import { svg } from "../icons.js";

/** Degrees from hanging down, for the upper and lower part of each limb. `trunk` is from upright. */
const POSES = {
  standing: {
    trunk: 0,
    arms: [
      [-30, -14],
      [30, 14],
    ],
    legs: [
      [-13, -5],
      [13, 5],
    ],
  },
  sitting: {
    trunk: -4,
    arms: [
      [8, 70],
      [22, 85],
    ],
    legs: [
      [86, -6],
      [92, 10],
    ],
  },
  walking: {
    trunk: 3,
    arms: [
      [-26, -8],
      [24, 50],
    ],
    legs: [
      [-14, -32],
      [24, 8],
    ],
  },
  running: {
    trunk: 12,
    arms: [
      [-55, 20],
      [40, 130],
    ],
    legs: [
      [-24, -85],
      [55, 0],
    ],
  },
  active: {
    trunk: 8,
    arms: [
      [-40, -75],
      [60, 125],
    ],
    legs: [
      [-20, -12],
      [26, 4],
    ],
  },
  lying: {
    trunk: 90,
    arms: [
      [-138, -62],
      [-90, -90],
    ],
    legs: [
      [-132, -48],
      [-90, -90],
    ],
  },
  swimming: {
    trunk: 84,
    arms: [
      [-140, -70],
      [100, 92],
    ],
    legs: [
      [-98, -108],
      [-82, -76],
    ],
  },
};
const TRUNK = /^(chest|torso|sternum|back|waist|pelvis|hip|body)$/;
const LIMBS = {
  arms: { parts: [/^(upper_arm|arm)$/, /^(forearm|wrist|hand)$/], length: 19 },
  legs: { parts: [/^(thigh|leg)$/, /^(shank|shin|ankle|foot)$/], length: 25 },
};

const step = ([x, y], degrees, length) => {
  const radians = (degrees * Math.PI) / 180;
  return [x + Math.sin(radians) * length, y + Math.cos(radians) * length];
};

/** A suit knows how far each segment is tilted and not which way, so limbs are drawn outwards. */
function suitPose(segments) {
  const all = Object.values(segments);
  const trunk = all.find(({ site }) => TRUNK.test(site))?.tilt_deg ?? 0;
  const limb = (name, side, sign) => {
    const [upper, lower] = LIMBS[name].parts.map((part) => {
      const own = all.find(
        ({ site }) => site.startsWith(side) && part.test(site.slice(side.length)),
      );
      if (!own) return null;
      const tilt = name === "arms" && own.calibrated ? 90 - own.tilt_deg : own.tilt_deg + 6;
      return (trunk > 45 ? -1 : sign) * tilt;
    });
    const first = upper ?? lower ?? sign * 8 - trunk;
    return [first, lower ?? first];
  };
  const both = (name) => [limb(name, "right_", -1), limb(name, "left_", 1)];
  return { trunk, arms: both("arms"), legs: both("legs") };
}

/** An unknown posture is drawn dashed, and never as a plain upright figure. */
export function figure(activity, segments = {}) {
  const known = Object.keys(segments).length ? suitPose(segments) : POSES[activity];
  const pose = known ?? POSES.standing;
  const hip = [0, 0];
  const [shoulder, head] = [34, 49].map((length) => step(hip, 180 - pose.trunk, length));
  const limbs = Object.entries({ arms: shoulder, legs: hip }).flatMap(([name, root]) =>
    pose[name].map(([upper, lower]) => {
      const joint = step(root, upper, LIMBS[name].length);
      return [root, joint, step(joint, lower, LIMBS[name].length)];
    }),
  );
  const d = [[hip, shoulder], ...limbs].map((points) => `M${points.join("L")}`).join("");
  return svg(
    "svg",
    { class: known ? "figure" : "figure unknown", viewBox: "-75 -66 150 124", "aria-hidden": true },
    svg("path", { d }),
    svg("circle", { cx: head[0], cy: head[1], r: 7 }),
  );
}
