// Small helpers for the document. Whatever comes from a site goes in as text, never as markup.

const SVG = "http://www.w3.org/2000/svg";

export const element = (id) => document.getElementById(id);

export function html(kind, className = "", ...children) {
  const made = Object.assign(document.createElement(kind), {className});
  made.append(...children);
  return made;
}

export function svg(kind, attributes = {}, ...children) {
  const made = set(document.createElementNS(SVG, kind), attributes);
  made.append(...children);
  return made;
}

export function set(target, attributes) {
  for (const [name, value] of Object.entries(attributes)) target.setAttribute(name, value);
  return target;
}

// Anticlockwise, though the screen's y points down.
export const rotation = (radians) => `rotate(${(-radians * 180) / Math.PI})`;

// Text that stays the same is left alone, so that it can be selected, and is not read out again.
export function write(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// Gives a parent one child an item, in order. A child lasts as long as its item's key.
export function list(parent, items, keyOf, make, update = () => {}) {
  const old = new Map([...parent.children].map((child) => [child.listKey, child]));
  const children = items.map((item) => {
    const listKey = keyOf(item);
    const child = old.get(listKey) ?? Object.assign(make(item), {listKey});
    old.delete(listKey);
    update(child, item);
    return child;
  });
  for (const child of old.values()) child.remove();
  children.forEach((child, place) => {
    if (parent.children[place] !== child)
      parent.insertBefore(child, parent.children[place] ?? null);
  });
}

export const bar = () => html("div", "bar", html("i"));

export function fill(holder, share) {
  holder.querySelector(".bar > i").style.width = `${100 * Math.min(Math.max(share, 0), 1)}%`;
}

// Names a tag or a robot. Steps of the golden angle keep the hues of a site's first tags apart.
export function own(target, name, scene) {
  const place = scene.tags.includes(name) ? scene.tags.indexOf(name) : Number(name) || 0;
  target.dataset.name = name;
  target.style.setProperty("--hue", Math.round(215 + 137.5 * place) % 360);
  target.classList.toggle("robot", typeof name === "string");
  return target;
}

export const sentence = (text) =>
  text && text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");
