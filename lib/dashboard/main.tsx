import { render } from "preact";
import { App } from "./app.js";
import { followLinks } from "./core/router.js";
import { takeTokenFromAddress } from "./core/session.js";

const root = document.getElementById("app") ?? document.body;
const hasStyles = getComputedStyle(root).getPropertyValue("--page") !== "";

// Without its styles the dashboard is of no use, so the page's message about a failed load stays.
if (hasStyles) {
  takeTokenFromAddress();
  followLinks();
  root.replaceChildren();
  render(<App />, root);
}
