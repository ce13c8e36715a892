// DOM helpers. All data reaches the page as text nodes, and nothing is ever parsed as HTML.

export type Child = Node | string | undefined | false;

export function element(tag: string, className: string, ...children: Child[]): HTMLElement {
  const created = document.createElement(tag);
  created.className = className;
  created.append(...children.filter((child) => child !== undefined && child !== false));
  return created;
}

export function byId<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  return document.getElementById(id) as Kind;
}

/** Replaces only the children that have changed, so that selected text stays selected. */
export function updateChildren(parent: Element, children: readonly Element[]): void {
  for (const [i, child] of children.entries()) {
    const old = parent.children[i];
    if (old === undefined) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  }
  while (parent.children.length > children.length) parent.lastElementChild!.remove();
}

/** Sends a request to the server, with the token if the user has entered one. */
export function callApi(path: string, { body, signal }: Pick<RequestInit, "body" | "signal"> = {}): Promise<Response> {
  const token = sessionStorage.getItem("token");
  const headers = { ...(token && { authorization: `Bearer ${token}` }), "content-type": "application/json" };
  return fetch(path, { method: body === undefined ? "GET" : "POST", headers, body, signal });
}
