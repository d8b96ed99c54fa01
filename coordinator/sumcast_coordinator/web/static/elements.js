// Strings only ever become text nodes or attribute values, so no name can turn into markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4 });

/** Formatters for the federation's clock, or for UTC if the browser does not know its zone. */
export function clockOf(timeZone) {
  const formatter = (fields) => {
    const format = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...fields });
    return (time) => format.format(new Date(time));
  };
  const hour = { hour: "2-digit", minute: "2-digit" };
  const day = { day: "numeric", month: "short" };
  try {
    return {
      zone: timeZone,
      hour: formatter(hour),
      day: formatter(day),
      second: formatter({ ...hour, second: "2-digit" }),
      moment: formatter({ ...day, ...hour }),
      full: formatter({ year: "numeric", ...day, ...hour }),
    };
  } catch {
    return clockOf("UTC");
  }
}
