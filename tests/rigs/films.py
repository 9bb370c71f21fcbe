"""A video for the player, which the browser itself records."""

import base64

FILM = """async () => {
  const canvas = document.createElement("canvas"), pen = canvas.getContext("2d"), parts = [];
  const recorder = new MediaRecorder(canvas.captureStream(), {mimeType: "video/webm;codecs=vp8"});
  const drawing = setInterval(() => pen.fillRect(Math.random() * 300, 0, 9, 150), 100);
  recorder.ondataavailable = (event) => parts.push(event.data);
  await new Promise((started) => { recorder.onstart = started; recorder.start(); });
  setTimeout(() => recorder.stop(), 4000);
  await new Promise((stopped) => (recorder.onstop = stopped));
  clearInterval(drawing);
  return btoa(Array.from(new Uint8Array(await new Blob(parts).arrayBuffer()),
    (byte) => String.fromCharCode(byte)).join(""));
}"""


def film(page):
    """Four seconds of WebM."""
    return base64.b64decode(page.evaluate(FILM))
