// The API reference: fetches the schema, with the token if the server wants one.

import { byId } from "./elements.js";
import { address, getJson } from "./server.js";
import { storedToken } from "./token.js";

// The curl commands name the variable, so that the token is neither on the screen nor in what is copied.
// The viewer puts a header in single quotes, which must be left for the shell to expand it.
const SHOWN_TOKEN = `'"$TONECOUNT_TOKEN"'`;

try {
  const schema = await getJson("openapi.json");
  schema.servers = [{ url: address("").href.replace(/\/$/, "") }];
  const viewer = document.querySelector("rapi-doc");
  viewer.addEventListener("before-try", ({ detail: { request } }) => {
    if (storedToken()) request.headers.set("Authorization", `Bearer ${storedToken()}`);
  });
  viewer.addEventListener("spec-loaded", () => viewer.setApiKey("token", SHOWN_TOKEN));
  viewer.hidden = false;
  await viewer.loadSpec(schema);
} catch (error) {
  byId("notice").textContent = `The API's schema could not be loaded: ${error.message}`;
  byId("notice").hidden = false;
}
