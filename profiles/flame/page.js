// This draws the graphs that flame.go puts in the page. Names come from a profile,
// which anyone may have written, so they reach the page only as textContent.
"use strict";

const OLD = 0, NEW = 1;
const ROW_HEIGHT = 20; // pixels
const LEAST_WIDTH = 0.0005; // as a share of the graph; zooming shows what is narrower
const FULL_TINT = 0.02; // the least share of the graph at which a new call is fully red
const STAGE_COLOURS = new Map([
	["handler", "#f6a96b"], ["codec", "#f1d96b"], ["crypto", "#cdb0ee"], ["engine", "#8fc7ee"],
	["system calls", "#93d6a8"], ["runtime", "#e8b4c4"], ["other", "#cfcfcf"],
]);

const element = (id) => document.getElementById(id);
const page = JSON.parse(element("data").textContent);
const boxOf = new WeakMap(); // by its button

let graph; // the one that is shown
let boxes; // its calls, in preorder
let zoomed; // the box that fills the width
let side = NEW; // whose costs are the widths

function load(index) {
	graph = page.graphs[index];
	const path = [];
	boxes = graph.boxes.map(([depth, name, stage, ...cost]) => {
		const box = { depth, cost, name: graph.names[name], stage: graph.names[stage], caller: path[depth - 1], callees: [] };
		box.caller?.callees.push(box);
		path[depth] = box;
		return box;
	});
	zoomed = boxes[0];
	if (page.diff) {
		// The side that costs more is the one with the calls that came or went.
		side = zoomed.cost[OLD] > zoomed.cost[NEW] ? OLD : NEW;
		element("side").value = side;
	}
	search();
}

function amount(value) {
	const names = graph.unit === "ns" ? ["ns", "µs", "ms", "s"] : [" B", " kB", " MB", " GB", " TB"];
	let i = 0;
	for (; value >= 999.5 && i < names.length - 1; i++) value /= 1000;
	return Number(value.toPrecision(3)) + names[i];
}

const share = (cost) => (100 * cost / (boxes[0].cost[side] || 1)).toFixed(1) + "%";

function change([before, after]) {
	if (before === after) return "same";
	if (before === 0) return "new";
	if (after === 0) return "gone";
	return (after > before ? "+" : "") + (100 * (after / before - 1)).toFixed(0) + "%";
}

function costs(cost) {
	if (!page.diff) return `${amount(cost[NEW])}, ${share(cost[NEW])}`;
	return `${amount(cost[OLD])} → ${amount(cost[NEW])} ${graph.per}`.trim() + `, ${change(cost)}`;
}

function describe(box) {
	const own = [OLD, NEW].map((s) => {
		const rest = box.callees.reduce((rest, callee) => rest - callee.cost[s], box.cost[s]);
		return rest > box.cost[s] * 1e-9 ? rest : 0; // the sums are not exact
	});
	return `${box.name}\n${costs(box.cost)}` + (box.caller ? `; itself ${costs(own)}; stage: ${box.stage}` : "");
}

// tint is red for growth and blue for shrinkage, from -1 to 1.
function tint(growth) {
	const pale = Math.round(232 - 122 * Math.abs(growth)), full = Math.round(232 + 23 * Math.abs(growth));
	return growth > 0 ? `rgb(${full}, ${pale}, ${pale})` : `rgb(${pale}, ${Math.round((pale + 232) / 2)}, ${full})`;
}

function colour(box) {
	if (!page.diff) return STAGE_COLOURS.get(box.stage);
	const [before, after] = box.cost;
	// A change that is a tiny part of what is shown is mostly chance, and stays pale.
	return tint((after - before) / Math.max(before, after, FULL_TINT * Math.max(...zoomed.cost)));
}

// label drops all of a package's path but its last element, and a major version after that.
const label = (name) => name.replace(/^[\w.~%/-]*?\/(?=[\w.~%-]+(\/v\d+)?\.[^/]*$)/, "");

function button(box, left, width) {
	const b = document.createElement("button");
	b.type = "button";
	if (width > 0.01) b.textContent = label(box.name);
	b.title = describe(box);
	b.classList.toggle("match", box.match);
	b.classList.toggle("caller", box.depth < zoomed.depth);
	Object.assign(b.style, { left: 100 * left + "%", width: 100 * width + "%", top: ROW_HEIGHT * box.depth + "px", background: colour(box) });
	boxOf.set(b, box);
	return b;
}

function draw() {
	while (zoomed.caller && zoomed.cost[side] === 0) zoomed = zoomed.caller;
	const drawn = document.createDocumentFragment(), whole = zoomed.cost[side];
	for (let box = zoomed.caller; box; box = box.caller) drawn.prepend(button(box, 0, 1));
	let rows = 1;
	for (const todo = whole > 0 ? [[zoomed, 0]] : []; todo.length > 0; ) {
		let [box, left] = todo.pop();
		const width = box.cost[side] / whole;
		if (width < LEAST_WIDTH) continue;
		drawn.append(button(box, left, width));
		rows = Math.max(rows, box.depth + 1);
		const callees = box.callees.map((callee) => [callee, (left += callee.cost[side] / whole) - callee.cost[side] / whole]);
		for (const next of callees.reverse()) todo.push(next);
	}
	element("graph").replaceChildren(whole > 0 ? drawn : "Nothing was sampled.");
	element("graph").style.height = ROW_HEIGHT * rows + "px";
	element("reset").disabled = !zoomed.caller;
	element("detail").textContent = describe(zoomed);
}

// search marks the names that hold the text, or match it as a regular expression.
// Trying both lets a name such as (*Conn).Send be pasted as it is.
function search() {
	const text = element("search").value.trim();
	let pattern;
	try {
		pattern = new RegExp(text, "i");
	} catch {
		// It is plain text.
	}
	const matches = (name) => text !== "" && (name.toLowerCase().includes(text.toLowerCase()) || Boolean(pattern?.test(name)));
	const found = [0, 0];
	for (const box of boxes) {
		box.match = Boolean(box.caller) && matches(box.name);
		box.counted = box.match || box.caller?.counted;
		if (box.match && !box.caller.counted) { // a match inside another is counted once
			found[OLD] += box.cost[OLD];
			found[NEW] += box.cost[NEW];
		}
	}
	element("matched").textContent = text === "" ? "" : found[OLD] + found[NEW] === 0 ? "No match" : `Matched: ${costs(found)}`;
	element("graph").classList.toggle("searching", text !== "");
	draw();
}

function zoom(box) {
	zoomed = box;
	draw();
}

const key = page.diff ? [["gone", tint(-1)], ["halved", tint(-0.5)], ["same", tint(0)], ["doubled", tint(0.5)], ["new", tint(1)]] : STAGE_COLOURS;
for (const [text, background] of key) {
	const swatch = element("legend").appendChild(document.createElement("span"));
	swatch.textContent = text;
	swatch.style.background = background;
}
for (const { title } of page.graphs) element("kind").add(new Option(title));
element("kind").selectedIndex = Math.max(page.graphs.findIndex(({ file }) => file === page.first), 0);
element("sides").hidden = !page.diff;

element("kind").addEventListener("change", (event) => load(event.target.selectedIndex));
element("side").addEventListener("change", (event) => {
	side = Number(event.target.value);
	search();
});
element("search").addEventListener("input", search);
element("reset").addEventListener("click", () => zoom(boxes[0]));
element("graph").addEventListener("click", (event) => {
	if (!boxOf.has(event.target)) return;
	zoom(boxOf.get(event.target));
	element("graph").children[zoomed.depth].focus({ preventScroll: true }); // the keyboard keeps its place
});
for (const type of ["mouseover", "mouseleave", "focusin"]) {
	element("graph").addEventListener(type, (event) => {
		element("detail").textContent = describe(boxOf.get(event.target) ?? zoomed);
	});
}
document.addEventListener("keydown", (event) => {
	if (event.target === element("search")) return;
	if (event.key === "Escape") zoom(boxes[0]);
	if (event.key === "/") {
		event.preventDefault();
		element("search").select();
	}
});

load(element("kind").selectedIndex);
