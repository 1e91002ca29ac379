// What the daemon says of the result on show, and what it has said of those just before.

import { byId, fill, write } from "./dom.js";
import { duration, words } from "./format.js";

const RECENT_S = 60;

/** `remarks` are the stream's latest, each with the time at which it was last made. */
export function showMessages({ result }, remarks, nowS) {
  const own = result?.message.split("; ").filter(Boolean) ?? [];
  const lines = [
    ...verdict(result).map((text) => ["", text]),
    ...repair(result).map((text) => ["", text]),
    ...own.map((text) => ["warning", text]),
    ...remarks
      .filter(([text, timeS]) => nowS - timeS < RECENT_S && !own.some((remark) => remark.startsWith(text)))
      .map(([text, timeS]) => ["earlier", `${duration(Math.ceil(nowS - timeS))} ago: ${text}`]),
  ];
  fill(byId("messages"), "li", lines, (item, [className, text]) => {
    item.className = className;
    write(item, text);
  });
}

function repair(result) {
  if (result?.repaired_by !== "completion") return result?.repaired_by ? [`Repaired by ${words(result.repaired_by)}.`] : [];
  const { warm, rank, iterations } = result;
  const steps = `${iterations} alternation${iterations === 1 ? "" : "s"}`;
  return [`Repaired by the l1 completion: ${warm ? "warm" : "cold"} start, rank ${rank}, ${steps}.`];
}

/** It gives no cause: the daemon's message does. */
function verdict(result) {
  if (!result) return [];
  if (result.status === "no_detection") return ["Nothing detected."];
  if (result.status !== "ok") return [`No estimate: ${words(result.status)}.`];
  return result.ambiguous ? ["Ambiguous: a contact may lie at an alias."] : [];
}
