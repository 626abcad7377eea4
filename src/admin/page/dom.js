// DOM updates. All text enters the page here: it is never parsed as markup, and nodes that contain
// the user's selection are not updated.

export const getElement = (id) => document.getElementById(id);

export function hasSelection() {
  return !getSelection().isCollapsed;
}

function containsSelection(node) {
  return hasSelection() && getSelection().getRangeAt(0).intersectsNode(node);
}

// Sets the text and classes of `node`, even if it contains the selection.
export function forceText(node, text, classes) {
  if (node.textContent !== text) node.textContent = text;
  if (classes !== undefined && node.className !== classes) node.className = classes;
}

export function setText(node, text, classes) {
  if (!containsSelection(node)) forceText(node, text, classes);
}

// Updates `parent` to have one child per descriptor. A descriptor is { tag, classes, title, label,
// swatch }, with either `text` or `children`, an array of descriptors.
export function setChildren(parent, descriptors) {
  if (!containsSelection(parent)) forceChildren(parent, descriptors);
}

// As setChildren, even if `parent` contains the selection.
export function forceChildren(parent, descriptors) {
  if (!parent.firstElementChild) parent.textContent = "";
  while (parent.children.length > descriptors.length) parent.lastElementChild.remove();
  descriptors.forEach((descriptor, i) => {
    let child = parent.children[i];
    if (child?.localName !== descriptor.tag) {
      const created = document.createElement(descriptor.tag);
      if (child) child.replaceWith(created);
      else parent.append(created);
      child = created;
    }
    child.className = descriptor.classes ?? "";
    if (descriptor.title) child.title = descriptor.title;
    if (descriptor.label) child.dataset.label = descriptor.label;
    if (descriptor.swatch) child.style.setProperty("--swatch", descriptor.swatch);
    if (descriptor.children) forceChildren(child, descriptor.children);
    else forceText(child, descriptor.text ?? "");
  });
}

// Preserves the value of `field` across page reloads, in sessionStorage.
export function persistInput(field) {
  try {
    field.value = sessionStorage.getItem(field.id) ?? field.value;
    addEventListener("pagehide", () => sessionStorage.setItem(field.id, field.value));
  } catch {
    // sessionStorage is disabled.
  }
}
