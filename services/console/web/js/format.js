// How names, times and numbers are written.

const SPELT = {
  sos: "SOS",
  ecg: "ECG",
  ppg: "PPG",
  eda: "EDA",
  rem: "REM",
  sms_coveralls: "SMS coveralls",
  wbgt_missing: "WBGT missing",
};

export const words = (name = "") => SPELT[name] ?? name.replaceAll("_", " ");

export const title = (name) => words(name).replace(/^./, (first) => first.toUpperCase());

export const whole = (value) => (value == null ? "–" : String(Math.round(value)));

/** Three significant digits, or more if the whole part has more. */
export const number = (value) =>
  value == null ? "–" : String(Math.abs(value) >= 100 ? Math.round(value) : +value.toPrecision(3));

export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

export function duration(seconds) {
  const s = Math.max(0, Math.round(seconds));
  if (s < 100) return `${s} s`;
  const minutes = Math.round(s / 60);
  if (minutes < 60) return `${minutes} min`;
  if (minutes >= 48 * 60) return `${Math.round(minutes / 1440)} days`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

/** Seconds of a watch as m:ss or h:mm:ss. */
export function clock(seconds, tenths = false) {
  const all = Math.floor(Math.max(0, seconds) * 10 + 1e-6);
  const s = Math.floor(all / 10);
  const [hours, minutes] = [Math.floor(s / 3600), Math.floor(s / 60) % 60];
  const two = (value) => String(value).padStart(2, "0");
  const text = hours ? `${hours}:${two(minutes)}:${two(s % 60)}` : `${minutes}:${two(s % 60)}`;
  return tenths ? `${text}.${all % 10}` : text;
}

/** The reverse of `clock`, which also takes plain seconds and a minus. Anything else is NaN. */
export function parseClock(text) {
  const [, minus, rest] = /^(-?)(\d+(?::\d+){0,2}(?:\.\d+)?)$/.exec(text.trim()) ?? [];
  if (!rest) return NaN;
  return (minus ? -1 : 1) * rest.split(":").reduce((sum, part) => sum * 60 + Number(part), 0);
}

const TIME = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

export const timeOfDay = (timeUs) => TIME.format(timeUs / 1000);

export const dateAndTime = (timeUs) => `${DATE.format(timeUs / 1000)}, ${timeOfDay(timeUs)}`;

const DAY = new Intl.DateTimeFormat(undefined, { day: "numeric", month: "short" });

/** The time of day, after its date unless that is today's. */
export function when(timeUs, nowUs, seconds = true) {
  const time = timeOfDay(timeUs).slice(0, seconds ? undefined : 5);
  const isToday = DATE.format(timeUs / 1000) === DATE.format(nowUs / 1000);
  return isToday ? time : `${DAY.format(timeUs / 1000)}, ${time}`;
}

export function due(tile, nowUs) {
  if (!tile.due_us) return "";
  const leftS = (tile.due_us - nowUs) / 1e6;
  return leftS < 0 ? `overdue by ${duration(-leftS)}` : `due ${when(tile.due_us, nowUs, false)}`;
}

/** The value of a `datetime-local` input. */
export function localInput(timeUs) {
  const ms = timeUs / 1000;
  return new Date(ms - new Date(ms).getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

/** A wave's id, KIND/SITE/NAME, as a title and its detail. */
export function waveName(id) {
  const [kind, ...rest] = id.split("/");
  return [title(kind), rest.filter(Boolean).map(words).join(", ")];
}
