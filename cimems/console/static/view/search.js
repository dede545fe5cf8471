import { html, put } from "./dom.js";

/** `find(text)` gives the matches, and `visit(link)` goes to one. The key / leads here. */
export function showSearch(element, find, visit) {
  const list = html("ul", { id: "matches", role: "listbox", hidden: true });
  const input = html("input", {
    type: "search",
    role: "combobox",
    placeholder: "Find a substation, a device or a reading  ( / )",
    "aria-label": "Search",
    "aria-controls": "matches",
  });
  let [matches, current, pending] = [[], 0, Promise.resolve()];

  function draw() {
    list.hidden = !input.value.trim() || document.activeElement !== input;
    input.setAttribute("aria-expanded", !list.hidden);
    const option = (match, place) =>
      html(
        "li",
        { role: "option", "aria-selected": String(place === current), onpointerdown: () => choose(match) },
        html("b", {}, match.name),
        html("span", { class: "dim" }, match.type === "Substation" ? match.type : `${match.type}, ${match.place}`),
      );
    put(list, matches.length ? matches.map(option) : html("li", { class: "dim" }, "Nothing has that name."));
  }

  function choose(match) {
    input.value = "";
    input.blur();
    visit(match.link);
  }

  input.addEventListener("input", () => {
    const text = input.value;
    pending = pending.then(async () => {
      if (text !== input.value) return;
      [matches, current] = [text.trim() ? ((await find(text)) ?? []) : [], 0];
      draw();
    });
  });
  input.addEventListener("blur", draw);
  input.addEventListener("keydown", async (event) => {
    if (event.key === "Enter") await pending.then(() => matches[current] && input.value && choose(matches[current]));
    if (event.key !== "ArrowDown" && event.key !== "ArrowUp") return;
    event.preventDefault();
    current = (current + (event.key === "ArrowDown" ? 1 : matches.length - 1)) % (matches.length || 1);
    draw();
  });
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target.matches("input, select")) return;
    event.preventDefault();
    input.focus();
  });
  put(element, input, list);
}
