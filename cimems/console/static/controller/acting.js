import { notify } from "../view/frame.js";

let running = 0;

/** Wraps what a user asks for: the page shows that it is busy, and a refusal is told. */
export const acting =
  (work) =>
  async (...given) => {
    running += 1;
    document.body.classList.add("busy");
    notify(null);
    try {
      return await work(...given);
    } catch (error) {
      notify(error.message, true);
      if (!error.code) throw error;
      return undefined;
    } finally {
      running -= 1;
      document.body.classList.toggle("busy", running > 0);
    }
  };
