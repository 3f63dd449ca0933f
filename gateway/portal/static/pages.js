// Conveniences only: every page works without this file.

const each = (selector, action) => document.querySelectorAll(selector).forEach(action);

const language = document.documentElement.lang;
const locale = navigator.languages.find((tag) => tag.startsWith(language)) ?? language;
const local = new Intl.DateTimeFormat(locale, { dateStyle: "medium", timeStyle: "short" });
each("time", (time) => {
  time.title = time.dateTime;
  time.textContent = local.format(new Date(time.dateTime));
});

// No server sees a URL's fragment. The browser has carried it here through the redirect.
if (location.hash) {
  each("input[name=next]", (next) => {
    if (!next.value.includes("#")) next.value = (next.value || "/") + location.hash;
  });
  each("[data-keep-fragment]", (link) => (link.hash ||= location.hash));
}

each("[data-return-here]", (link) => {
  link.search += `&next=${encodeURIComponent(location.href)}`;
});

// Or a reload would send the form again, and make a second secret.
if (document.querySelector("[data-shown-once]")) history.replaceState(null, "", location.href);

each("[data-copy]", (button) => {
  const source = document.getElementById(button.dataset.copy);
  button.hidden = false;
  button.addEventListener("click", async () => {
    getSelection().selectAllChildren(source);
    // Plain HTTP has no `navigator.clipboard`.
    if (navigator.clipboard) await navigator.clipboard.writeText(source.textContent);
    else if (!document.execCommand("copy")) return;
    button.textContent = button.dataset.copied;
  });
});

// A double click would spend a one-time code on a request whose answer the browser then drops.
const RESEND_AFTER_MS = 3000;
each("form[method=post]", (form) => {
  let sentAt = -Infinity;
  form.addEventListener("submit", (event) => {
    if (event.timeStamp - sentAt < RESEND_AFTER_MS) event.preventDefault();
    else sentAt = event.timeStamp;
  });
});
