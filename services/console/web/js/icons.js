// Line icons on a 24 by 24 grid. Each risk level has a shape of its own, so colour is never alone.

const RING = "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18z";
const SPEAKER = "M4 9v6h4l5 4V5L8 9z";
const PATHS = {
  critical: "M8 2.5h8L21.5 8v8L16 21.5H8L2.5 16V8zM12 7v6M12 16.5v.5",
  high: "M12 3 22 20H2zM12 10v4M12 17v.2",
  elevated: "M12 2l10 10-10 10L2 12zM8.5 13.5 12 10l3.5 3.5",
  normal: `${RING}M8 12.5l3 3 5-6`,
  unknown: "M4 4h16v16H4zM9.5 9.5a2.5 2.5 0 1 1 3.5 2.3c-.7.4-1 .9-1 1.7M12 16.5v.2",
  off: `${RING}M8 12h8`,
  heart: "M12 20S3.5 14.5 3.5 9A4.5 4.5 0 0 1 12 7a4.5 4.5 0 0 1 8.5 2c0 5.5-8.5 11-8.5 11z",
  breath: "M3 8h10a2.5 2.5 0 1 0-2.5-2.5M3 12h15a3 3 0 1 1-3 3M3 16h7",
  battery: "M3 7h15v10H3zM21 10.5v3",
  link: "M5 19v-3M10 19v-7M15 19V8M20 19V4",
  clock: `${RING}M12 7v5l3 2`,
  sound: `${SPEAKER}M16.5 9a4 4 0 0 1 0 6M19 6a8 8 0 0 1 0 12`,
  muted: `${SPEAKER}M17 9.5l5 5M22 9.5l-5 5`,
  wall: "M4 9V4h5M15 4h5v5M20 15v5h-5M9 20H4v-5",
  theme: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5z",
  user: "M12 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8zM4.5 20.5a7.5 6 0 0 1 15 0",
  play: "M7 4.5v15l12-7.5z",
  pause: "M8 5v14M16 5v14",
  down: "M12 4v11M7 11l5 5 5-5M5 20h14",
  up: "M12 16V5M7 9l5-5 5 5M5 20h14",
  plus: "M12 5v14M5 12h14",
  minus: "M5 12h14",
  cross: "M6 6l12 12M18 6 6 18",
  video: "M3 6h12v12H3zM15 10.5 21 7v10l-6-3.5",
  strap: "M2 12h5M17 12h5M9 8h6a2 2 0 0 1 2 2v4a2 2 0 0 1-2 2H9a2 2 0 0 1-2-2v-4a2 2 0 0 1 2-2z",
};

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const icon = (name) =>
  svg(
    "svg",
    { class: "icon", viewBox: "0 0 24 24", "aria-hidden": true },
    svg("path", { d: PATHS[name] ?? PATHS.unknown }),
  );
