// What the page's parts share. Everything from the rig is put into the page as text, never as markup.
export const $ = (id) => document.getElementById(id);
export const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));
export const element = (tag, textContent, className = "") => Object.assign(document.createElement(tag), { textContent, className });
export const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
let toastTimer;

export async function ask(path, options = {}) {
  const response = await fetch(path, { signal: AbortSignal.timeout(5000), ...options });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { refused: true });
  return response;
}

// On the picture. A failure stays until it is tapped, or there is later news.
export function toast(text, failed = false) {
  Object.assign($("toast"), { textContent: text, hidden: !text, className: failed ? "warning" : "" });
  clearTimeout(toastTimer);
  if (text && !failed) toastTimer = setTimeout(() => toast(""), 8000);
}
