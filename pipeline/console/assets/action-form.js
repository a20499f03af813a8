// What the forms of all actions share: sending one, and telling truly what became of it.
import { get, post } from "./client.js";
import { callout, h, icon, put } from "./dom.js";
import { preference } from "./frame.js";
import { localTimes, moment } from "./words.js";

const CHECK_EVERY_MS = 2e3;
const CHECKS = 900;
const UNSURE =
  "No confirmation has come, so this may still be recorded. The form is kept as it was sent, and this page " +
  "goes on checking. Trying again will not record it twice.";
let toastTimer;

export const field = (label, input, hint) =>
  h("label.field", h("span", label), input, hint && h("small", hint));

export function toast(words, shape = "check") {
  const element = put(document.getElementById("toast"), h("p", icon(shape), words));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => put(element), 8e3);
}

export const newId = () =>
  [...crypto.getRandomValues(new Uint8Array(8))].map((byte) => byte.toString(16).padStart(2, "0")).join("");

export function confirmed(action) {
  const effects = {
    real: "No model will learn it as normal.",
    false: `From ${moment(action.from)}, the same change of these sensors pages no more.`,
  };
  const words = { acknowledge: "Acknowledged.", label: `Labelled ${action.label}. ${effects[action.label]}` }[
    action.kind
  ];
  toast(words ?? `Recorded. It holds from ${moment(action.from)}.`);
  dispatchEvent(new Event("acted"));
}

/** The API's message, on the reader's clock and with the form's names for its fields. */
const inFormWords = (message) =>
  localTimes(message)
    .replace(" A time that names no zone is UTC.", "")
    .replace(/^(for|from|until): /, (_, name) => `${name[0].toUpperCase()}${name.slice(1)}: `)
    .replace("as `by`", "below")
    .replaceAll("`", "");

/** `order(form)` gives the fields of the request that are the action's own, or throws what is wrong with them. */
export function actionDialog({ title, says, fields = [], verb, order, route = "actions", id = newId() }) {
  const by = h("input", {
    name: "by",
    required: true,
    maxlength: 100,
    autocomplete: "name",
    value: preference("by"),
  });
  const note = h("textarea", { name: "note", rows: 2, maxlength: 2000 });
  const token = h("input", { type: "password", autocomplete: "current-password" });
  const signIn = field("The console’s token", token);
  const inputs = h("fieldset.inputs", fields, field("Note", note), field("Your name", by));
  const problem = h("div", { role: "alert" });
  const submit = h("button.primary", { type: "submit" }, verb);
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  let unconfirmed; // a request that may have been recorded. Nothing else is sent under its id.
  let done = false;
  signIn.hidden = true;

  const say = (tone, words) => put(problem, callout(tone, words)).scrollIntoView({ block: "nearest" });
  function finish(action) {
    if (done) return;
    done = true;
    dialog.close();
    confirmed(action);
  }
  /** It outlasts the dialog, so that a late record is still announced. */
  async function check(left) {
    const found = await get("actions", { q: id }, 5).catch(() => null);
    const action = found?.items.find((each) => each.id === id);
    if (action) finish(action);
    else if (left && !done) setTimeout(check, CHECK_EVERY_MS, left - 1);
  }
  function failed(error, request) {
    if (error.status === 401) {
      signIn.hidden = false;
      token.focus();
      return say("warn", "You have been signed out. Give the token to go on with what you wrote.");
    }
    if (error.status !== 0 && !(error.status >= 500) && !unconfirmed)
      return say("alarm", inFormWords(error.message));
    if (!unconfirmed) check(CHECKS);
    unconfirmed = request;
    inputs.disabled = true;
    [submit.textContent, cancel.textContent] = ["Try again", "Close"];
    say(
      "warn",
      error.status === 400
        ? `${inFormWords(error.message)} The first attempt is still being looked for.`
        : UNSURE,
    );
  }
  async function onsubmit(event) {
    event.preventDefault();
    submit.disabled = true;
    let request = unconfirmed;
    try {
      request ??= { id, by: preference("by", by.value), note: note.value, ...order(new FormData(form)) };
      if (!signIn.hidden) await post("session", { token: token.value });
      signIn.hidden = true;
      finish(await post(route, request));
    } catch (error) {
      failed(error, request);
      submit.disabled = false;
    }
  }
  const form = h(
    "form",
    { onsubmit },
    h("h2", { id: "dialog-title" }, title),
    h("p.muted", says),
    inputs,
    problem,
    signIn,
    h(".buttons", cancel, submit),
  );
  const dialog = h("dialog", { "aria-labelledby": "dialog-title", onclose: () => dialog.remove() }, form);
  document.body.append(dialog);
  dialog.showModal();
  return { submit, form };
}
