// The address: #/section/subject?choices. It holds every search and page, so that Back and links keep them.
const SCOPE = ["asset", "label"]; // the choices that follow the reader from page to page

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function queryOf(choices) {
  const given = new URLSearchParams(Object.entries(choices).filter(([, value]) => value));
  return given.size ? `?${given}` : "";
}

export function place() {
  const [path, ...query] = location.hash.split("?");
  const [, section = "", ...rest] = path.split("/");
  const choices = Object.fromEntries(new URLSearchParams(query.join("?")));
  return { path, section, subject: decoded(rest.join("/")), choices };
}

export const chosen = (name) => place().choices[name] ?? "";

export const chosenNumber = (name) => Math.max(0, parseInt(chosen(name)) || 0);

/** Changes the address without a step in the history. */
export function choose(changes) {
  const { path, choices } = place();
  history.replaceState(history.state, "", (path || "#/") + queryOf({ ...choices, ...changes }));
}

export const scope = () => Object.fromEntries(SCOPE.map((name) => [name, chosen(name)]));

export const href = (section, subject = "", choices = {}) =>
  `#/${section}${subject && `/${encodeURIComponent(subject)}`}${queryOf({ ...scope(), ...choices })}`;
