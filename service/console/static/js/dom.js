// Builds and updates elements. Text only ever becomes a text node, so names from files stay text.

const HANDLERS = ["onclick", "oninput", "onchange", "onsubmit"];

/** `h("p.note", { title }, "text", child)`. Children that are null or false are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  const isPlain = rest[0] && Object.getPrototypeOf(rest[0]) === Object.prototype;
  const { class: extra, ...attributes } = isPlain ? rest.shift() : {};
  if (classes.length || extra) element.className = [...classes, extra].filter(Boolean).join(" ");
  for (const [name, value] of Object.entries(attributes)) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (value !== null && value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(rest));
  return element;
}

function nodes(children) {
  const shown = children.flat(Infinity).filter((child) => child !== null && child !== undefined && child !== false);
  return shown.map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}

/** Makes `parent` hold these children, changing only what differs, so that focus and a press in progress survive. */
export function show(parent, ...children) {
  const wanted = nodes(children);
  wanted.forEach((node, index) => {
    const present = parent.childNodes[index];
    if (!present) parent.append(node);
    else if (present === node) return;
    else if (!present.cloneNode().isEqualNode(node.cloneNode())) present.replaceWith(node);
    else if (node instanceof Element) {
      for (const name of HANDLERS) present[name] = node[name];
      show(present, [...node.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}
