// Talks to the server. Every address starts with the token, which this file's own address holds.

const base = new URL("..", import.meta.url);

export const address = (path, query = {}) => new URL(`${path}?${new URLSearchParams(query)}`, base).href;

// What the user can put right. `detail` has the message, and perhaps a question or a conflict.
export class Trouble extends Error {
  constructor(detail) {
    super(detail.message);
    this.detail = detail;
  }
}

async function call(url, options) {
  const lost = new Trouble({ message: "The workbench has stopped. Your work is saved: start it again, and open the address that it prints." });
  const response = await fetch(url, options).catch(() => { throw lost; });
  if (response.status === 401) throw lost;
  const answer = await response.json().catch(() => ({ trouble: { message: `The workbench refused this (${response.statusText}).` } }));
  if (answer.trouble) throw new Trouble(answer.trouble);
  return answer;
}

export const get = (path, query) => call(address(`api/${path}`, query));

export const post = (path, body) =>
  call(address(`api/${path}`), { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

export const upload = file => call(address("api/upload", { name: file.name }), { method: "POST", body: file });
