import { createClient } from "/_auth/client.js";

const auth = createClient({ onSignOut: () => location.assign(auth.signInUrl()) });
const answer = document.querySelector("#answer");

function onClick(selector, action) {
  document.querySelector(selector).addEventListener("click", () => {
    action().catch((error) => { answer.textContent = error.message; });
  });
}

onClick("#call", async () => {
  const response = await auth.fetch("/api/hello", { method: "POST" });
  answer.textContent = `${response.status} ${await response.text()}`;
});

onClick("#sign-out", async () => {
  await auth.logout();
  location.assign(auth.signInUrl());
});
