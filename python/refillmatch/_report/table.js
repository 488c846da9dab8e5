// Sorts and filters the table of campaigns. Only a page of rows is in the document at a time.
const PAGE = 200;
const box = document.querySelector(".campaigns");
const body = box.querySelector("tbody");
const [filter, more, count] = ["filter", "more", "count"].map((id) => document.getElementById(id));
const rows = Array.from(body.rows, (row) => ({ row, cells: Array.from(row.cells, (cell) => cell.textContent) }));
const words = new Intl.Collator(undefined, { numeric: true });
let limit = PAGE;

function show() {
  const wanted = filter.value.toLowerCase();
  const found = rows.filter(({ cells }) => cells[0].toLowerCase().includes(wanted));
  const page = document.createDocumentFragment();
  found.slice(0, limit).forEach(({ row }) => page.append(row));
  body.replaceChildren(page);
  count.textContent = `${Math.min(limit, found.length).toLocaleString("en")} of ${found.length.toLocaleString("en")} shown.`;
  more.hidden = found.length <= limit;
}

box.querySelectorAll("th").forEach((head, column, heads) => {
  const button = document.createElement("button");
  button.textContent = head.textContent;
  head.replaceChildren(button);
  head.addEventListener("click", () => {
    const before = head.getAttribute("aria-sort");
    const sign = before ? (before === "ascending" ? -1 : 1) : column ? -1 : 1;
    heads.forEach((other) => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    rows.forEach((entry) => (entry.key = column ? Number(entry.cells[column].replaceAll(",", "")) : entry.cells[0]));
    rows.sort((a, b) => sign * (column ? a.key - b.key : words.compare(a.key, b.key)));
    show();
  });
});
filter.addEventListener("input", show);
more.addEventListener("click", () => {
  limit *= 2;
  show();
});
show();
document.body.classList.add("ready");
