// What can be drawn. `ends` is how many busbars a tool needs; the fields are those of its edit.

const number = (name, value, label, required = true) => ({ name, type: "float", value, label, required });
const breakers = { name: "breakers", type: "bool", value: true, label: "Connect through breakers" };
export const SWITCH_FIELDS = [
  { name: "type", choices: ["breaker", "disconnector"] },
  { name: "open", type: "bool" },
];

export const TOOLS = {
  substation: {
    title: "Substation",
    hint: "Click where the substation is to be.",
    ends: 0,
    fields: [number("nominal_kv", 110, "Nominal voltage (kV)")],
  },
  busbar: {
    title: "Busbar",
    hint: "Click the substation that gets the busbar.",
    ends: 0,
    fields: [number("nominal_kv", 110, "Nominal voltage (kV)")],
  },
  switch: { title: "Switch", ends: 2, fields: SWITCH_FIELDS },
  line: {
    title: "Line",
    ends: 2,
    fields: [
      number("r_ohm", 2),
      number("x_ohm", 8),
      number("b_microsiemens", 0),
      number("limit_a", null, undefined, false),
      breakers,
    ],
  },
  transformer: {
    title: "Transformer",
    ends: 2,
    fields: [
      number("rated_mva", 40),
      number("r_percent", 0.4),
      number("x_percent", 12),
      number("step_percent", 1.25, "Tap step (%)", false),
      breakers,
    ],
  },
  load: { title: "Load", ends: 1, fields: [number("p_mw", 10), number("q_mvar", 2), breakers] },
  generator: {
    title: "Generator",
    ends: 1,
    fields: [
      number("output_mw", 10),
      number("rated_mva", 100),
      number("target_pu", 1, "Voltage target (pu)"),
      breakers,
    ],
  },
  shunt: {
    title: "Shunt",
    ends: 1,
    fields: [
      number("section_mvar", 5, "Section (Mvar; negative: reactor)"),
      { name: "sections", type: "int", value: 1, required: true },
      breakers,
    ],
  },
};

export function hintOf({ name, picks, hint }) {
  const next = TOOLS[name]?.ends === 2 ? `of the ${picks.length ? "second" : "first"} end` : "that it is on";
  return `${hint ?? TOOLS[name].hint ?? `Click the substation or the busbar ${next}.`} Esc cancels.`;
}
